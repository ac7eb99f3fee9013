// The live progress of a bulk change.
import type { BulkProgress } from '../../client';
import { get, later, post, type Visit } from './api.js';
import { type Child, fill, h } from './dom.js';
import { badge, counted, letterLink, notice, table } from './parts.js';

const POLL_MS = 500;

function progressOf({ state, total, succeeded, failed, skipped, running, problems }: BulkProgress): Child {
  const counts: [string, string, number][] = [
    ['good', 'succeeded', succeeded],
    ['bad', 'failed', failed],
    ['', 'skipped', skipped],
    ['warn', 'under way', running],
  ];
  const parts = counts.map(([tone, , count]) => {
    const part = h('div', tone);
    part.style.width = `${(100 * count) / total}%`;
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
        badge(state),
        counts.map(([, label, count]) => h('span', {}, h('span', 'count', count), ` ${label}`)),
      ),
    ),
    state === 'stopped' && notice('bad', 'The first ones all failed again, so the rest were left alone.'),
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
    h('a', { href: './' }, '← All causes'),
    h(
      'div',
      'row spread',
      h('h1', {}, `${first.action === 'redrive' ? 'Redrive' : 'Discard'} of ${counted(first.total, 'dead letter')}`),
      cancel,
    ),
    h('p', 'muted', `${id} is a workflow. It goes on if you close this page.`),
    trouble,
    live,
  ];
}
