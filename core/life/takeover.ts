// A start with `replace: 'unless-done'` takes over a key that has made calls. A run, a dead letter and a key that has
// failed with none all hand it over by these rules, once the gate has allowed a new idempotency key.
import { noProgress } from '../format/progress';
import { type Calls, NO_CALLS } from '../format/stored/calls';
import type { Letter } from '../format/stored/dead-letter';
import type { Inherited, Attempt, Identity } from '../format/stored/run';
import type { Replacement, Start } from '../format/stored/start';
import { underNewKey, underOldKey, withErrorsOf } from './calls';
import type { Verdict } from './gate';

const MOST_REPLACED = 5;
const MOST_ATTEMPTS_KEPT = 10;

export const WHY_NOT = {
  done: 'it has succeeded',
  'in-doubt': 'a call may have acted, and nothing has said that it did not',
  pending: 'the provider has yet to answer a call',
  cancelled: 'someone has cancelled it',
  discarded: 'its dead letter has been closed',
  recovered: 'its fallback has run',
  redriving: 'it is being redriven',
  step: 'it was a step of a workflow that has gone on without it',
  contradicted: 'the provider has said that it was paid, and that answer is parked',
} as const;

/** What a dead letter itself shows. The gate is asked afterwards. */
export function whyLetterKeepsItsKey({ reason, recovered, hasValueComing }: Letter): string | undefined {
  if (hasValueComing) return WHY_NOT.done;
  if (reason === 'cancelled') return WHY_NOT.cancelled;
  return recovered && WHY_NOT.recovered;
}

/** The count goes up with each new key, so that a card which is tried a second time does not meet its kept decline. */
export function inheritedBy(
  verdict: Verdict['is'],
  calls: Calls,
  { keyNumber, ...identity }: Identity & Pick<Inherited, 'keyNumber'>,
): Inherited {
  if (verdict === 'old-key') return { calls: underOldKey(calls, identity), keyNumber };
  return { calls: underNewKey(calls), keyNumber: (keyNumber ?? 0) + 1 };
}

function withRecord({ start, memo }: Replacement, inherited: Inherited): Start {
  return { ...start, variant: memo.fingerprints[0], progress: { ...noProgress(), ...start.progress, ...inherited } };
}

/** `attempts` are those of the run that gives way. Where that has not ended, only the new start can keep them. */
export function startOfTakeover(
  replacement: Replacement,
  { calls, keyNumber }: Inherited,
  before: { attempts: Attempt[]; hasEnded: boolean; replaced?: Start['replaced']; atMs: number },
): Start {
  const { attempts, hasEnded, replaced = [], atMs } = before;
  const kept = hasEnded ? [] : attempts.slice(-MOST_ATTEMPTS_KEPT);
  return {
    ...withRecord(replacement, { calls: withErrorsOf(calls, attempts), keyNumber }),
    replaced: [...replaced, { atMs, attempts: kept, hadEnded: hasEnded || undefined }].slice(-MOST_REPLACED),
  };
}

/** A run that has taken its key over, and is replaced before its first call, hands on what it had inherited. */
export function startAfter({ replaced, progress }: Start, replacement: Replacement): Start {
  if (!replaced || replacement.start.replaced) return replacement.start;
  return {
    ...withRecord(replacement, { calls: progress?.calls ?? NO_CALLS, keyNumber: progress?.keyNumber }),
    replaced,
  };
}
