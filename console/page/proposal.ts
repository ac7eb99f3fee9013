// A bulk change that waits for approval: what it would do to each entry, and the way to approve it.
import type { BulkProgress, ProposedEntry, RequestWithExtent } from '../../client/index.js';
import type { ProposalPage } from '../views.js';
import { post, urlOf } from './api.js';
import { openDialog } from './dialog.js';
import { type Child, h } from './dom.js';
import { nameField } from './fields.js';
import { counted, letterLink, notice, pager, type Row, table, verdict } from './parts.js';
import type { Visit } from './view.js';

function rowOf({ id, key, ...preview }: ProposedEntry, action: BulkProgress['action']): Row {
  const { refusal } = preview;
  const effect =
    action === 'redrive'
      ? verdict(preview)
      : h('p', 'muted', `It is ${action === 'resolve' ? 'resolved' : 'discarded'}.`);
  return {
    key: id,
    cells: [letterLink(id, key), refusal ? notice('warn', `It would be skipped: ${refusal.message}`) : effect],
  };
}

export function proposalOf(
  id: string,
  action: BulkProgress['action'],
  { extent: { count } }: RequestWithExtent,
  { page, pageSize, entries }: ProposalPage,
): Child {
  return [
    table(
      ['Key', 'What it would do'],
      entries.map((entry) => rowOf(entry, action)),
    ),
    pager({ page, pageSize, total: count }, (to) => urlOf('./bulk', { id, page: to }), ['← Earlier', 'Later →']),
  ];
}

export function openApproveDialog(
  visit: Visit,
  id: string,
  title: string,
  { by, note, extent }: RequestWithExtent,
): void {
  const name = nameField(visit);
  openDialog({
    title: 'Approve this change',
    subject: { title, href: urlOf('./bulk', { id }) },
    submit: h('button', 'primary', `Approve it for ${counted(extent.count, 'dead letter')}`),
    fields: [
      h('p', {}, `${title}, proposed by ${by}`, note && `: ${note}`),
      extent.forced && notice('bad', 'It is forced, so an operation may happen twice.'),
      h('p', 'muted', 'It begins at once. An entry that has changed since it was proposed is skipped.'),
      name.element,
    ],
    act: () => post('bulk/approve', { id, by: name.read() }),
  });
}
