// Lists of what is in flight.
import type { RunRow } from '../../client';
import type { KeyListing, RunsListing } from '../run-views';
import { get, urlOf, type Visit } from './api.js';
import { type Child, h } from './dom.js';
import { keyForm } from './operations.js';
import { ago, badge, counted, letterLink, notice, table } from './parts.js';

function runsTable(runs: RunRow[]): HTMLElement {
  const rows = runs.map(
    ({ id, key, operation, events, state, attempts, lastError, nextAttemptAt, waitingFor, startedAt }) => [
      [
        h(
          'a',
          { href: urlOf('./run', { id }) },
          events === undefined ? key.slice(0, 120) : `A batch of ${counted(events, 'event')}`,
        ),
        h('p', 'muted', operation),
      ],
      badge(state),
      attempts,
      h('p', 'wrap', lastError?.slice(0, 300)),
      nextAttemptAt ? ago(nextAttemptAt) : waitingFor && `waits for ${waitingFor}`,
      ago(startedAt),
    ],
  );
  return table(['Key', 'State', 'Attempts', 'Last error', 'Next attempt', 'Started'], rows);
}

export async function runsView(visit: Visit): Promise<Child> {
  const { operation, page } = visit.params;
  const { runs, next } = await get<RunsListing>('runs', { operation, page });
  return [
    h('a', { href: './' }, '← Overview'),
    h('div', 'row spread', h('h1', {}, operation ? `Open runs of ${operation}` : 'Open runs'), keyForm(visit)),
    runs.length > 0 ? runsTable(runs) : notice('good', 'None is open.'),
    h(
      'nav',
      'row',
      page && h('a', { href: urlOf('./runs', { operation }) }, '← Newest'),
      next && h('a', { href: urlOf('./runs', { operation, page: next }) }, 'Older →'),
    ),
  ];
}

export async function keyView(visit: Visit): Promise<Child> {
  const { key } = visit.params;
  const { runs, letters } = await get<KeyListing>('find', { key });
  const rows = letters.map(({ id, error, lastFailedAt }) => [
    letterLink(id),
    h('p', 'wrap', `${error.type}: ${error.message}`),
    ago(lastFailedAt),
  ]);
  return [
    h('a', { href: './' }, '← Overview'),
    h('div', 'row spread', h('h1', {}, `The key ${key}`), keyForm(visit)),
    runs.length > 0 && runsTable(runs),
    rows.length > 0 && table(['Dead letter', 'Error', 'Last failed'], rows),
    runs.length + rows.length === 0 && notice('good', 'No open run or dead letter has this key.'),
  ];
}
