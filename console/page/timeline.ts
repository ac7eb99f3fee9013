// Events as a timeline: a key's story, or only its attempts.
import type { Attempt, KeyEvent } from '../../client/index.js';
import { urlOf } from './api.js';
import { type Child, h } from './dom.js';
import {
  authorWords,
  badge,
  card,
  causes,
  differences,
  letterLink,
  notice,
  type Tone,
  toneOf,
  uiLink,
} from './parts.js';
import { lengthInWords, when } from './times.js';

export const UNPATCHED_WORDS = 'Reconcile found that it had already happened, so the patch was not applied.';

const WORDS: Record<KeyEvent['type'], [words: string, tone?: Tone]> = {
  started: ['Started'],
  attempt: ['Attempt'],
  calling: ['An attempt is under way', 'warn'],
  wait: ['Wait'],
  pending: ["Pending the provider's answer", 'warn'],
  cancelled: ['Cancelled', 'warn'],
  parked: ['Parked', 'bad'],
  patched: ['Patched'],
  redriven: ['Redriven'],
  settled: ['The provider answered'],
  reconciled: ['Reconcile asked the provider'],
  resolved: ['Resolved', 'good'],
  discarded: ['Discarded', 'warn'],
  succeeded: ['Succeeded', 'good'],
  recovered: ['Ended with its fallback', 'warn'],
  failed: ['Failed', 'bad'],
  conflict: ['Another input came with this key, and was parked', 'warn'],
  replaced: ['Another input took the key over'],
  contradicted: ['The provider contradicted the outcome, and that was parked', 'bad'],
  step: ['Step'],
  undo: ['Undo'],
};

function attemptItem(at: string, { attempt, redrive, inline, free, durationMs, error, outcome }: Attempt): Child {
  const title = `Attempt ${attempt}${redrive ? ` of redrive ${redrive}` : ''}${inline ? ', inline' : ''}${free ? ', not counted' : ''}`;
  const result = outcome === 'pending' ? 'The provider took it, and answers later' : 'Succeeded';
  return h(
    'li',
    outcome ? 'warn' : error ? 'bad' : 'good',
    h('p', 'muted', `${title} · `, when(at), ` · took ${lengthInWords(durationMs)}`),
    error ? causes(error) : h('p', {}, result),
    outcome === 'unknown' && h('p', 'muted', 'No answer came, so it may have acted.'),
  );
}

function linkToOther({ type, other }: KeyEvent): Child {
  if (!other) return false;
  const link =
    type === 'conflict' || type === 'contradicted'
      ? letterLink(other.id)
      : h('a', { href: urlOf('./find', { key: other.id }) }, other.operation);
  return [' ', link, ' ', badge(other.state)];
}

/** `under` goes inside it, as a step's own story does. */
export function eventItem(event: KeyEvent, under?: Child): Child {
  const { at, type, note, attempt, answer, waitMs, difference, forced, unpatched, reason, other, url } = event;
  if (attempt) return attemptItem(at, attempt);
  const [words, tone = toneOf(answer ?? other?.state ?? '')] = WORDS[type];
  const what = [
    words,
    waitMs !== undefined && `of ${lengthInWords(waitMs)}`,
    reason && `(${reason})`,
    authorWords(event),
    forced && '(forced)',
  ];
  const where = url && [' · ', uiLink(url, 'in Temporal')];
  return h(
    'li',
    tone,
    h('p', 'wrap', what.filter(Boolean).join(' '), linkToOther(event), ' · ', when(at), where),
    note && h('p', 'muted wrap', note),
    unpatched && notice('warn', UNPATCHED_WORDS),
    differences(difference),
    under,
  );
}

/** `missing` says why an attempt may be absent. */
export function attemptsCard(timeline: KeyEvent[], missing?: string): HTMLElement {
  const items = timeline.filter(({ type }) => type !== 'pending').map((event) => eventItem(event));
  return card(
    'Attempts, newest first',
    missing && notice('warn', missing),
    items.length > 0 ? h('ol', 'timeline', items.toReversed()) : !missing && h('p', 'muted', 'None was made.'),
  );
}
