// Lists of what is in flight.
import type { RunRow } from '../../client/index.js';
import type { RunsListing } from '../run-views.js';
import { get, urlOf, type Visit } from './api.js';
import { type Child, fill, h } from './dom.js';
import { holdNotices } from './holds.js';
import { keyForm } from './operations.js';
import { ago, badge, counted, notice, table } from './parts.js';
import { openSteerAllDialog } from './steer.js';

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
  const [{ runs, next }, holds] = await Promise.all([
    get<RunsListing>('runs', { operation, page }),
    holdNotices(operation),
  ]);
  const trouble = h('div');
  const steer = (action: 'cancel' | 'retry-now'): void =>
    void openSteerAllDialog(visit, action, operation ?? '').catch((error: Error) =>
      fill(trouble, notice('bad', error.message)),
    );
  return [
    h('a', { href: './' }, '← Overview'),
    h('div', 'row spread', h('h1', {}, operation ? `Open runs of ${operation}` : 'Open runs'), keyForm(visit)),
    holds,
    operation &&
      runs.length > 0 &&
      !visit.about.readOnly &&
      h(
        'div',
        'row',
        h('button', { className: 'danger', onclick: () => steer('cancel') }, 'Cancel all…'),
        h('button', { onclick: () => steer('retry-now') }, 'Retry all now…'),
      ),
    trouble,
    runs.length > 0 ? runsTable(runs) : notice('good', page ? 'There are no older ones.' : 'None is open.'),
    h(
      'nav',
      'row',
      page && h('a', { href: urlOf('./runs', { operation }) }, '← Newest'),
      next && h('a', { href: urlOf('./runs', { operation, page: next }) }, 'Older →'),
    ),
  ];
}
