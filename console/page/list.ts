import type { Listing } from '../views';
import { get, urlOf, type Visit } from './api.js';
import { openBulkDialog } from './bulk-dialog.js';
import { type Child, h } from './dom.js';
import { ago, badge, codes, counted, filters, letterLink, notice, table } from './parts.js';

export async function listView(visit: Visit): Promise<Child> {
  const { params, about } = visit;
  const listing = await get<Listing>('letters', params);
  const { total, page, pageSize, groups, entries } = listing;
  const cause = groups.length === 1 ? groups[0] : undefined;

  const turn = (label: string, to: number): Child =>
    to >= 1 &&
    (to - 1) * pageSize < total &&
    h('a', { href: urlOf('./letters', { ...params, page: String(to) }) }, label);
  const action = (kind: 'redrive' | 'discard', label: string, className: string): Child =>
    h('button', { className, onclick: () => openBulkDialog(visit, kind, listing) }, label);
  const rows = entries.map(({ id, key, operation, state, reason, error, lastFailedAt, redrives, patched, inDoubt }) => [
    letterLink(id, key.slice(0, 120)),
    h('p', 'wrap', cause ? error.message : `${operation} · ${error.type}: ${error.message}`, codes(error)),
    [badge(state), ' ', badge(reason), patched && [' ', badge('patched')], inDoubt && [' ', badge('in doubt')]],
    redrives,
    ago(lastFailedAt),
  ]);
  return [
    h('a', { href: './' }, '← All causes'),
    h(
      'div',
      {},
      h('h1', {}, counted(total, 'dead letter')),
      cause && h('p', 'muted', `${cause.operation} · ${cause.errorType}: ${cause.message}`, codes(cause)),
    ),
    h(
      'div',
      'row spread',
      filters(visit),
      total > 0 &&
        !about.readOnly &&
        h('div', 'row', action('discard', 'Discard all…', 'danger'), action('redrive', 'Redrive all…', 'primary')),
    ),
    total === 0
      ? notice('good', 'Nothing matches.')
      : table(['Key', 'Error', 'State', 'Redrives', 'Last failed'], rows),
    total > pageSize &&
      h(
        'nav',
        'row',
        turn('← Newer', page - 1),
        h('span', 'muted', `Page ${page} of ${Math.ceil(total / pageSize)}`),
        turn('Older →', page + 1),
      ),
  ];
}
