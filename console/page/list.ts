import type { DeadLetterGroup, DeadLetterSummary } from '../../client/index.js';
import type { Listing } from '../views';
import { get, urlOf } from './api.js';
import { type BulkOffers, bulkOffersFor, openBulkDialog } from './bulk-dialog.js';
import { type Child, h } from './dom.js';
import { filters } from './filters.js';
import { badge, codes, counted, letterLink, notice, pager, type Row, table } from './parts.js';
import { when } from './times.js';
import { view, type Visit } from './view.js';

const WAIT_MS = 5000;

/** `cause` is the one that all entries have, if they do. */
function rowOf(entry: DeadLetterSummary, cause?: DeadLetterGroup): Row {
  const { id, key, operation, state, reason, error, lastFailedAt, redrives, patched, inDoubt, recovered } = entry;
  const marks = [state, reason, patched && 'patched', recovered && 'recovered', inDoubt && 'in doubt'];
  const cells = [
    letterLink(id, key.slice(0, 120)),
    h('p', 'wrap', cause ? error.message : `${operation} · ${error.type}: ${error.message}`, codes(error)),
    marks.map((mark) => mark && [badge(mark), ' ']),
    redrives,
    when(lastFailedAt),
  ];
  return { key: id, cells };
}

function draw(listing: Listing & { may: BulkOffers }, visit: Visit): Child {
  const { params } = visit;
  const { may, total, inDoubt, groups, entries } = listing;
  const cause = groups.length === 1 ? groups[0] : undefined;

  const action = (kind: 'redrive' | 'discard', label: string, className: string): Child =>
    h('button', { className, onclick: () => openBulkDialog(visit, kind, listing, may) }, label);
  const doubted = urlOf('./letters', { ...params, page: '', inDoubt: 'true' });
  const rows = entries.map((entry) => rowOf(entry, cause));
  return [
    h('a', { href: './' }, '← All causes'),
    h(
      'div',
      {},
      h('h1', {}, counted(total, 'dead letter')),
      cause && h('p', 'muted', `${cause.operation} · ${cause.errorType}: ${cause.message}`, codes(cause)),
      inDoubt > 0 && h('p', {}, h('a', { href: doubted }, `${inDoubt.toLocaleString('en')} in doubt`)),
    ),
    h(
      'div',
      'row spread',
      filters(visit),
      total > 0 &&
        h(
          'div',
          'row',
          may.discard && action('discard', 'Discard all…', 'danger'),
          (may.redrive || may.patch) && action('redrive', 'Redrive all…', 'primary'),
        ),
    ),
    total === 0
      ? notice('good', 'Nothing matches.')
      : table(['Key', 'Error', 'State', 'Redrives', 'Last failed'], rows),
    pager(listing, (page) => urlOf('./letters', { ...params, page }), ['← Newer', 'Older →']),
  ];
}

export const listView = view({
  async load(visit) {
    const listing = await get<Listing>('letters', visit.params);
    return { ...listing, may: await bulkOffersFor(visit, listing) };
  },
  draw,
  waitMs: () => WAIT_MS,
  compared: (listing) => ({ ...listing, until: undefined }),
});
