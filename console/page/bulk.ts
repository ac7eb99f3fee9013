// The live progress of a bulk change.
import type { BulkProgress, BulkSummary } from '../../client/index.js';
import { get, later, post, urlOf, type Visit } from './api.js';
import { type Child, fill, h } from './dom.js';
import { holdNotices } from './holds.js';
import { ago, badge, counted, letterLink, notice, table } from './parts.js';

const POLL_MS = 500;
const LIST_POLL_MS = 3000;

function shownState({ state, waitingFor }: Pick<BulkProgress, 'state' | 'waitingFor'>): string {
  return state === 'running' && waitingFor ? 'waiting' : state;
}

function progressOf({
  state,
  total,
  succeeded,
  failed,
  skipped,
  cancelled,
  recovered,
  parentEnded,
  inDoubt,
  running,
  problems,
  waitingFor,
}: BulkProgress): Child {
  const counts: [string, string, number][] = [
    ['good', 'succeeded', succeeded],
    ['bad', 'failed', failed],
    ['', 'skipped', skipped],
    ['warn', 'under way', running],
  ];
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
    ariaValueNow: String(succeeded + failed + skipped),
  };
  return [
    h(
      'section',
      'card',
      h('div', meter, parts),
      h(
        'div',
        'row',
        badge(shownState({ state, waitingFor })),
        counts.map(([, label, count]) => h('span', {}, h('span', 'count', count), ` ${label}`)),
      ),
    ),
    state === 'running' &&
      waitingFor &&
      notice('warn', `It is waiting for ${waitingFor}, and runs when one starts, unless you stop it.`),
    state === 'stopped' && notice('bad', 'The first ones all failed again, so the rest were left alone.'),
    cancelled !== undefined && notice('warn', `${cancelled} were left alone, since someone had cancelled them.`),
    recovered !== undefined && notice('warn', `${recovered} were left alone, since their fallback had run.`),
    parentEnded !== undefined &&
      notice(
        'warn',
        `${parentEnded} were left alone, since their workflow or outer run may have gone on without them.`,
      ),
    inDoubt !== undefined && notice('warn', `${inDoubt} were left alone, since an attempt may have acted.`),
    problems.length > 0 &&
      table(
        ['Dead letter', 'What happened'],
        problems.map(({ id, message }) => [letterLink(id), h('p', 'wrap', message)]),
      ),
  ];
}

export async function bulkView(visit: Visit): Promise<Child> {
  const { id } = visit.params;
  const [live, trouble] = [h('div', 'stack'), h('div')];
  const complain = (error: Error): void => fill(trouble, notice('bad', error.message));
  const cancel = h(
    'button',
    { className: 'danger', onclick: () => void post('bulk/cancel', { id }).catch(complain) },
    'Send no more',
  );
  const poll = (): void =>
    later(visit, POLL_MS, () => {
      get<BulkProgress>('bulk', { id }).then(show, (error: Error) => {
        complain(error);
        poll();
      });
    });
  const show = (progress: BulkProgress): void => {
    const { state, total, succeeded, failed, skipped } = progress;
    fill(live, progressOf(progress));
    fill(trouble);
    cancel.hidden = state !== 'running' || visit.about.readOnly;
    if (state === 'running' || succeeded + failed + skipped < total) poll();
  };
  const first = await get<BulkProgress>('bulk', { id });
  show(first);
  return [
    h('a', { href: './bulks' }, '← All bulk changes'),
    h(
      'div',
      'row spread',
      h('h1', {}, `${first.action === 'redrive' ? 'Redrive' : 'Discard'} of ${counted(first.total, 'dead letter')}`),
      cancel,
    ),
    h('p', 'muted', `${id} is a workflow. It goes on if you close this page.`),
    await holdNotices(),
    trouble,
    live,
  ];
}

export async function bulksView(visit: Visit): Promise<Child> {
  const [bulks, holds] = await Promise.all([get<BulkSummary[]>('bulks'), holdNotices()]);
  later(visit, LIST_POLL_MS, visit.update);
  const rows = bulks.map((bulk): Child[] => {
    const { id, action, total, succeeded, failed, skipped, by, note, startedAt } = bulk;
    return [
      h(
        'a',
        { href: urlOf('./bulk', { id }) },
        `${action === 'redrive' ? 'Redrive' : 'Discard'} of ${counted(total, 'dead letter')}`,
      ),
      badge(shownState(bulk)),
      `${succeeded} succeeded, ${failed} failed, ${skipped} skipped`,
      [by, note && h('p', 'muted wrap', note)],
      ago(startedAt),
    ];
  });
  return [
    h('a', { href: './' }, '← Overview'),
    h('h1', {}, 'Bulk changes'),
    holds,
    rows.length > 0
      ? table(['Change', 'State', 'So far', 'By', 'Started'], rows)
      : notice('good', 'Temporal has none.'),
  ];
}
