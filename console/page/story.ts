// "What happened to this order?": one timeline for each operation that has the key.
import type { KeyEvent, KeyHistory } from '../../client/index.js';
import type { KeyListing } from '../run-views.js';
import { get, later, urlOf, type Visit } from './api.js';
import { attemptItem } from './attempts.js';
import { type Child, h } from './dom.js';
import { keyForm } from './operations.js';
import { ago, badge, differences, letterLink, notice, uiLink } from './parts.js';

const POLL_MS = 3000;
const OPEN_RUN = ['running', 'waiting', 'pending'];

const WORDS: Record<KeyEvent['type'], [words: string, tone?: string]> = {
  started: ['Started'],
  attempt: ['Attempt'],
  wait: ['Wait'],
  pending: ["Pending the provider's answer", 'warn'],
  cancelled: ['Cancelled', 'warn'],
  parked: ['Parked', 'bad'],
  patched: ['Patched'],
  redriven: ['Redriven'],
  settled: ['The provider answered'],
  resolved: ['Resolved', 'good'],
  discarded: ['Discarded', 'warn'],
  succeeded: ['Succeeded', 'good'],
  recovered: ['Ended with its fallback', 'warn'],
  failed: ['Failed', 'bad'],
  conflict: ['Another input came with this key, and was parked', 'warn'],
  replaced: ['Another input took the key over'],
  contradicted: ['The provider contradicted the outcome, and that was parked', 'bad'],
  step: ['Step'],
  undo: ['Undo', 'warn'],
};

function spanInWords(ms: number): string {
  const units = [
    [3_600_000, 'h'],
    [60_000, 'min'],
    [1000, 's'],
  ] as const;
  const [size, unit] = units.find(([each]) => ms >= each) ?? [1, 'ms'];
  return `${Math.round((10 * ms) / size) / 10} ${unit}`;
}

function otherRun({ type, other }: KeyEvent): Child {
  if (!other) return false;
  const link =
    type === 'conflict' || type === 'contradicted'
      ? letterLink(other.id)
      : h('a', { href: urlOf('./find', { key: other.id }) }, other.operation);
  return [' ', link, ' ', badge(other.state)];
}

function eventItem(event: KeyEvent): Child {
  const { at, type, by, note, attempt, waitMs, difference, forced, reason, url } = event;
  if (attempt) return attemptItem(attempt);
  const [words, tone = ''] = WORDS[type];
  const what = [
    words,
    waitMs !== undefined && `of ${spanInWords(waitMs)}`,
    reason && `(${reason})`,
    by && `by ${by}`,
    forced && '(forced)',
  ];
  return h(
    'li',
    tone,
    h(
      'p',
      'wrap',
      what.filter(Boolean).join(' '),
      otherRun(event),
      ' · ',
      ago(at),
      url && [' · ', uiLink(url, 'in Temporal')],
    ),
    note && h('p', 'muted wrap', note),
    differences(difference),
  );
}

function storyCard({
  id,
  operation,
  state,
  events,
  value,
  waitingFor,
  deadLetterId,
  parentId,
  missing,
  url,
}: KeyHistory): Child {
  return h(
    'section',
    'card',
    h(
      'div',
      'row',
      h('h2', {}, operation),
      badge(state),
      OPEN_RUN.includes(state) && h('a', { href: urlOf('./run', { id }) }, id),
      deadLetterId && letterLink(deadLetterId),
      uiLink(url),
    ),
    parentId && h('p', 'muted wrap', `A step of ${parentId}`),
    waitingFor && h('p', 'muted', `It waits for ${waitingFor}.`),
    value !== undefined && h('p', 'wrap', 'Its value: ', h('code', {}, JSON.stringify(value).slice(0, 2000))),
    missing && notice('warn', missing),
    h('ol', 'timeline', events.map(eventItem)),
  );
}

export async function storyView(visit: Visit): Promise<Child> {
  const { key, operation } = visit.params;
  const { histories, whyNone } = await get<KeyListing>('find', { key, operation });
  if (histories.some(({ state }) => [...OPEN_RUN, 'redriving'].includes(state))) later(visit, POLL_MS, visit.update);
  const startOf = ({ events }: KeyHistory): string => events.find(({ type }) => type === 'started')?.at ?? '';
  return [
    h('a', { href: './' }, '← Overview'),
    h('div', 'row spread', h('h1', {}, `The key ${histories[0]?.key ?? key}`), keyForm(visit)),
    whyNone && notice('warn', `Nothing has this key. ${whyNone}`),
    histories.toSorted((a, b) => startOf(a).localeCompare(startOf(b))).map(storyCard),
  ];
}
