// Lists of what is in flight.
import type { RunRow } from '../../client/index.js';
import type { RunsListing } from '../run-views.js';
import { get, urlOf } from './api.js';
import { type Child, h } from './dom.js';
import { keyForm } from './filters.js';
import { holdNotices, withHolds } from './holds.js';
import { badge, counted, notice, type Row, runLink, table } from './parts.js';
import { openSteerAllDialog } from './steer.js';
import { when } from './times.js';
import { view, type Visit } from './view.js';

function nextAttemptOf({ underWaySince, nextAttemptAt, waitingFor }: RunRow): Child {
  if (underWaySince) return 'under way';
  return nextAttemptAt ? when(nextAttemptAt) : waitingFor && `waits for ${waitingFor}`;
}

function rowOf(run: RunRow): Row {
  const { id, key, operation, isWorkflow, events, state, pause, attempts, missing, lastError, startedAt } = run;
  const name = events === undefined ? key.slice(0, 120) : `A batch of ${counted(events, 'event')}`;
  const cells = [
    [runLink(id, name), h('p', 'muted', operation, isWorkflow && ', a workflow')],
    [badge(state), pause && [' ', badge('paused')]],
    !isWorkflow && (missing ? 'cannot be read' : attempts),
    h('p', 'wrap', (missing ?? lastError)?.slice(0, 300)),
    nextAttemptOf(run),
    when(startedAt),
  ];
  return { key: id, cells };
}

function buttons(visit: Visit, operation: string, { isWorkflow }: RunRow): HTMLElement {
  const steer = (action: 'cancel' | 'retry-now') => (): void =>
    openSteerAllDialog(visit, action, operation, isWorkflow);
  return h(
    'div',
    'row',
    h('button', { className: 'danger', onclick: steer('cancel') }, 'Cancel all…'),
    !isWorkflow && h('button', { onclick: steer('retry-now') }, 'Retry all now…'),
  );
}

export const runsView = view({
  load: ({ params: { operation, page } }) => withHolds(get<RunsListing>('runs', { operation, page })),
  draw({ runs, next, holds }, visit) {
    const { operation, page } = visit.params;
    const [first] = runs;
    const canBeHeld = !operation || !first?.isWorkflow;
    return [
      h('a', { href: './' }, '← Overview'),
      h('div', 'row spread', h('h1', {}, operation ? `Open runs of ${operation}` : 'Open runs'), keyForm(visit)),
      canBeHeld && holdNotices(holds, operation ? [operation] : undefined),
      operation && first && !visit.about.readOnly && buttons(visit, operation, first),
      first
        ? table(['Key', 'State', 'Attempts', 'Last error', 'Next attempt', 'Started'], runs.map(rowOf))
        : notice('good', page || next ? 'None on this page is still open.' : 'None is open.'),
      h(
        'nav',
        'row',
        page && h('a', { href: urlOf('./runs', { operation }) }, '← Newest'),
        next && h('a', { href: urlOf('./runs', { operation, page: next }) }, 'Older →'),
      ),
    ];
  },
});
