// Bulk changes: what each was asked for, and its live progress.
import type { BulkProgress, BulkRequest, BulkSummary, RequestWithExtent } from '../../client/index.js';
import type { ProposalPage, WithStanding } from '../views.js';
import { get, post, urlOf } from './api.js';
import { openDialog } from './dialog.js';
import { type Child, h } from './dom.js';
import { filterInWords } from './filters.js';
import { holdNotices, withHolds } from './holds.js';
import { offers } from './offers.js';
import { authorCell, badge, card, counted, factList, letterLink, notice, type Row, table } from './parts.js';
import { openApproveDialog, proposalOf } from './proposal.js';
import { when } from './times.js';
import { view } from './view.js';

type Counts = Omit<BulkProgress, 'problems'>;

const RUNNING_WAIT_MS = 500;
const ENDED_WAIT_MS = 5000;

const WORDS = {
  redrive: ['Redrive', 'succeeded'],
  discard: ['Discard', 'discarded'],
  resolve: ['Resolve', 'resolved'],
} as const;

function titleOf({ action, total }: Counts): string {
  return `${WORDS[action][0]} of ${counted(total, 'dead letter')}`;
}

function countsOf({
  action,
  succeeded,
  unpatched,
  failed,
  skipped,
}: Counts): [tone: string, label: string, count: number][] {
  return [
    ['good', WORDS[action][1], succeeded],
    ...(unpatched ? [['warn', 'without the patch', unpatched] as [string, string, number]] : []),
    ['bad', 'failed', failed],
    ['', 'skipped', skipped],
  ];
}

function meterCard(progress: WithStanding<Counts>): HTMLElement {
  const { total, running, standing } = progress;
  const counts = countsOf(progress);
  const parts = counts.map(([tone, , count]) => {
    const part = h('div', tone);
    part.style.width = `${(100 * count) / (total || 1)}%`;
    return part;
  });
  const meter = {
    className: 'meter',
    role: 'progressbar',
    ariaLabel: 'Ended',
    ariaValueMax: String(total),
    ariaValueNow: String(counts.reduce((sum, [, , count]) => sum + count, 0)),
  };
  const figure = (label: string, count: number): Child => h('span', {}, h('span', 'count', count), ` ${label}`);
  const figures = counts.map(([, label, count]) => figure(label, count));
  return h(
    'section',
    'card',
    h('div', meter, parts),
    h('div', 'row', badge(standing), figures, running > 0 && figure('under way', running)),
  );
}

function noticesOf({ state, waitingFor, unpatched, cancelled, recovered, parentEnded, inDoubt }: Counts): Child {
  const leftAlone = (count: number | undefined, why: string): Child =>
    count !== undefined && notice('warn', `${count} ${count === 1 ? 'was' : 'were'} left alone, since ${why}.`);
  return [
    state === 'running' &&
      waitingFor &&
      notice('warn', `It is waiting for ${waitingFor}, and runs when one starts, unless you stop it.`),
    state === 'proposed' &&
      waitingFor &&
      notice('warn', `Its entries can be shown, and it can be approved, only with ${waitingFor}.`),
    state === 'stopped' && notice('bad', 'The first ones all failed again, so the rest were left alone.'),
    unpatched !== undefined &&
      notice(
        'warn',
        `${unpatched} had already happened, as reconcile found. They are resolved without the patch, and have left the lists.`,
      ),
    leftAlone(cancelled, 'someone had cancelled them'),
    leftAlone(recovered, 'their fallback had run'),
    leftAlone(parentEnded, 'their workflow or outer run may have gone on without them'),
    leftAlone(inDoubt, 'an attempt may have acted'),
  ];
}

function problemsOf({ problems, moreProblems }: BulkProgress): Child {
  const links = problems.filter(({ unpatched }) => unpatched).map(({ id, key }) => letterLink(id, key));
  const rows = problems
    .filter(({ unpatched }) => !unpatched)
    .map(({ id, key, message }): Row => ({ key: id, cells: [letterLink(id, key), h('p', 'wrap', message)] }));
  return [
    moreProblems !== undefined &&
      notice('warn', `Only ${problems.length} are named here, and ${moreProblems.toLocaleString('en')} more are not.`),
    links.length > 0 && card('Resolved without the patch', h('div', 'row wrap', links)),
    rows.length > 0 && table(['Key', 'What happened'], rows),
  ];
}

function requestFacts(
  { operations, filter, patch, value, include = [], forced, by, note }: BulkRequest,
  { action, approvedBy }: Counts,
): HTMLElement {
  return factList({
    Operations: operations?.join(', '),
    Filter: operations && (filter ? filterInWords(filter) : 'none; its entries were named'),
    Patch: patch ? h('code', {}, patch) : action === 'redrive' && 'none',
    Value: action === 'resolve' && h('code', 'wrap', value ?? 'none'),
    Includes: include.join(', '),
    Forced: forced && 'yes',
    By: by,
    'Approved by': approvedBy,
    Why: note,
  });
}

const STOPS = {
  running: {
    heading: 'Stop this bulk change',
    submit: 'Stop it',
    effect: 'Those under way finish, and the rest stay parked.',
  },
  proposed: { heading: 'Cancel this proposal', submit: 'Cancel it', effect: 'Its dead letters stay as they are.' },
};

function openStopDialog(id: string, title: string, state: keyof typeof STOPS): void {
  const { heading, submit, effect } = STOPS[state];
  openDialog({
    title: heading,
    subject: { title, href: urlOf('./bulk', { id }) },
    submit: h('button', 'danger', submit),
    fields: h('p', 'muted', effect),
    act: () => post('bulk/cancel', { id }),
  });
}

export const bulkView = view({
  async load(visit) {
    const { id = '', page } = visit.params;
    const progress = await withHolds(get<WithStanding<BulkProgress>>('bulk', { id }));
    // What it was asked for never changes, and is costly to read.
    const known = visit.keep<{ request?: RequestWithExtent; proposal?: ProposalPage }>('request', () => ({}));
    known.request ??= await get<RequestWithExtent>('bulk/request', { id });
    const { request } = known;
    const canBeRead = progress.state === 'proposed' && !progress.waitingFor;
    if (canBeRead) known.proposal ??= await get<ProposalPage>('bulk/entries', { id, page });
    const may = await offers(visit, {
      approve: { action: 'approve', ...request.extent },
      stop: { action: 'stop-bulk', ...request.extent },
    });
    return { id, progress, request, may, proposal: canBeRead ? known.proposal : undefined };
  },
  waitMs: ({ progress }) => (progress.state === 'running' || progress.running > 0 ? RUNNING_WAIT_MS : ENDED_WAIT_MS),
  draw({ id, progress, request, may, proposal }, visit) {
    const [title, isRunning, isProposed] = [
      titleOf(progress),
      progress.state === 'running',
      progress.state === 'proposed',
    ];
    const button = (className: string, words: string, onclick: () => void): Child =>
      h('button', { className, onclick }, words);
    const mayApprove = proposal && may.approve && visit.about.user !== request.by;
    const buttons = [
      isRunning && may.stop && button('danger', 'Send no more…', () => openStopDialog(id, title, 'running')),
      isProposed && may.stop && button('danger', 'Cancel…', () => openStopDialog(id, title, 'proposed')),
      mayApprove && button('primary', 'Approve…', () => openApproveDialog(visit, id, title, request)),
    ];
    return [
      h('a', { href: './bulks' }, '← All bulk changes'),
      h('div', 'row spread', h('h1', {}, title), h('div', 'row', buttons)),
      h('p', 'muted', isRunning ? `${id} is a workflow. It goes on if you close this page.` : id),
      isRunning && holdNotices(progress.holds, request.operations),
      isProposed
        ? notice(
            'warn',
            `It would change ${counted(request.extent.count, 'dead letter')}, once someone other than ${request.by} approves it.`,
          )
        : meterCard(progress),
      noticesOf(progress),
      requestFacts(request, progress),
      proposal && proposalOf(id, progress.action, request, proposal),
      problemsOf(progress),
    ];
  },
});

function rowOf(bulk: WithStanding<BulkSummary>): Row {
  const { id, standing, operations, startedAt } = bulk;
  const counts = countsOf(bulk).map(([, label, count]) => `${count} ${label}`);
  const cells = [
    [h('a', { href: urlOf('./bulk', { id }) }, titleOf(bulk)), h('p', 'muted', operations?.join(', '))],
    badge(standing),
    counts.join(', '),
    authorCell(bulk),
    when(startedAt),
  ];
  return { key: id, cells };
}

export const bulksView = view({
  load: () => withHolds(get<WithStanding<BulkSummary>[]>('bulks').then((bulks) => ({ bulks }))),
  draw: ({ bulks, holds }) => [
    h('a', { href: './' }, '← Overview'),
    h('h1', {}, 'Bulk changes'),
    holdNotices(holds),
    bulks.length > 0
      ? table(['Change', 'State', 'So far', 'By', 'Started'], bulks.map(rowOf))
      : notice('good', 'Temporal has none.'),
  ],
});
