// Lists of what is in flight.
import type { RunRow } from '../../client/index.js';
import type { RunsListing } from '../run-views.js';
import { get, type Params, urlOf } from './api.js';
import { type Child, h } from './dom.js';
import { keyForm, runFilters } from './filters.js';
import { holdNotices, withHolds } from './holds.js';
import { badge, counted, notice, type Row, runLink, table } from './parts.js';
import { openSteerAllDialog, type SteerOffers, steerOffersFor } from './steer.js';
import { when } from './times.js';
import { view, type Visit } from './view.js';

function nextAttemptOf({ underWaySince, nextAttemptAt, waitingFor }: RunRow): Child {
  if (underWaySince) return 'under way';
  return nextAttemptAt ? when(nextAttemptAt) : waitingFor && `waits for ${waitingFor}`;
}

function rowOf(run: RunRow): Row {
  const { id, key, operation, tenant, isWorkflow, events, state, pause, attempts, missing, lastError, startedAt } = run;
  const name = events === undefined ? key.slice(0, 120) : `A batch of ${counted(events, 'event')}`;
  const cells = [
    [runLink(id, name), h('p', 'muted', operation, isWorkflow && ', a workflow', tenant && ` · ${tenant}`)],
    [badge(state), pause && [' ', badge('paused')]],
    !isWorkflow && (missing ? 'cannot be read' : attempts),
    h('p', 'wrap', (missing ?? lastError)?.slice(0, 300)),
    nextAttemptOf(run),
    when(startedAt),
  ];
  return { key: id, cells };
}

function buttons(visit: Visit, filter: Params, runs: RunRow[], may: SteerOffers): HTMLElement {
  const isWorkflow = runs.every((run) => run.isWorkflow);
  const steer = (action: 'cancel' | 'retry-now') => (): void =>
    openSteerAllDialog(visit, action, filter, { may, isWorkflow });
  return h(
    'div',
    'row',
    may.cancel && h('button', { className: 'danger', onclick: steer('cancel') }, 'Cancel all…'),
    !isWorkflow && may.retry && h('button', { onclick: steer('retry-now') }, 'Retry all now…'),
  );
}

export const runsView = view({
  async load(visit) {
    const { operation, subject, tenant, page } = visit.params;
    const filter = { operation, subject, tenant };
    const listing = await withHolds(get<RunsListing>('runs', { ...filter, page }));
    const operations = [...new Set(listing.runs.map((run) => run.operation))];
    return { ...listing, filter, may: await steerOffersFor(visit, operations, listing.runs.length) };
  },
  draw({ runs, next, holds, filter, may }, visit) {
    const { operation, page } = visit.params;
    const [first] = runs;
    const canBeHeld = !operation || !first?.isWorkflow;
    const whose = Object.values(filter).filter(Boolean).join(', ');
    return [
      h('a', { href: './' }, '← Overview'),
      h('div', 'row spread', h('h1', {}, whose ? `Open runs of ${whose}` : 'Open runs'), keyForm(visit)),
      canBeHeld && holdNotices(holds, operation ? [operation] : undefined),
      h('div', 'row spread', runFilters(visit), whose !== '' && first && buttons(visit, filter, runs, may)),
      first
        ? table(['Key', 'State', 'Attempts', 'Last error', 'Next attempt', 'Started'], runs.map(rowOf))
        : notice('good', page || next ? 'None on this page is still open.' : 'None is open.'),
      h(
        'nav',
        'row',
        page && h('a', { href: urlOf('./runs', filter) }, '← Newest'),
        next && h('a', { href: urlOf('./runs', { ...filter, page: next }) }, 'Older →'),
      ),
    ];
  },
});
