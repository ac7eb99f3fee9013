// One run: where it stands, its attempts, and the ways to steer it.
import type { RunStatus } from '../../client/index.js';
import { get, later, post, urlOf, type Visit } from './api.js';
import { attemptsCard } from './attempts.js';
import { type Child, fill, h } from './dom.js';
import { holdNotices } from './holds.js';
import { ago, badge, card, factList, letterLink, notice, uiLink } from './parts.js';
import { openCancelDialog } from './steer.js';

const POLL_MS = 1500;

function isOpen({ state }: RunStatus): boolean {
  return state === 'running' || state === 'waiting' || state === 'pending';
}

function detailsOf({
  operation,
  waitingFor,
  nextAttemptAt,
  reason,
  value,
  deadLetterId,
  url,
  attempts,
  events,
}: RunStatus): Child {
  return [
    factList({
      Operation: operation,
      'Waiting for': waitingFor,
      'Next attempt': nextAttemptAt && ago(nextAttemptAt),
      Events: events && `${events.succeeded} succeeded, ${events.failed} failed, ${events.left} left`,
      Reason: reason,
      Value: JSON.stringify(value)?.slice(0, 2000),
      'Dead letter': deadLetterId && letterLink(deadLetterId),
      History: uiLink(url),
    }),
    events
      ? events.causes.length > 0 &&
        card(
          'The commonest errors',
          events.causes.map((cause) => h('p', {}, cause)),
        )
      : attemptsCard(attempts),
  ];
}

export async function runView(visit: Visit): Promise<Child> {
  const first = await get<RunStatus>('run', { id: visit.params.id });
  const { id, operation } = first;
  const [state, live, trouble] = [h('span'), h('div', 'stack'), h('div')];
  const complain = (error: Error): void => fill(trouble, notice('bad', error.message));
  const steer = (path: string, words: string): void =>
    void post(path, { id }).then(() => fill(trouble, notice('good', words)), complain);
  const buttons = h(
    'div',
    'row',
    h('button', { className: 'danger', onclick: () => openCancelDialog(visit, id) }, 'Cancel…'),
    h(
      'button',
      { className: 'primary', onclick: () => steer('run/retry-now', 'It has been told to stop waiting.') },
      'Retry now',
    ),
  );
  const show = (status: RunStatus): void => {
    fill(state, badge(status.state));
    fill(live, detailsOf(status));
    if (!isOpen(status)) return buttons.remove();
    later(
      visit,
      POLL_MS,
      () => void get<RunStatus>('run', { id }).then(show, (error: Error) => (complain(error), show(status))),
    );
  };
  show(first);
  return [
    h('a', { href: urlOf('./runs', { operation }) }, '← Its open runs'),
    h('div', 'row spread', h('div', 'row', h('h1', {}, id), state), isOpen(first) && !visit.about.readOnly && buttons),
    await holdNotices(operation),
    !first.events && h('p', {}, h('a', { href: urlOf('./find', { key: id }) }, 'The whole story of its key')),
    trouble,
    live,
  ];
}
