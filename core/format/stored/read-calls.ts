// Finds the record of calls in each stored shape, and makes one for what was stored with none.
import { type Calls, FIRST_KEY, NO_CALLS } from './calls';
import type { Doubt, Letter, Report } from './dead-letter';
import type { Attempt, Failure, FailureReason, Progress } from './run';

export function callEndMsOf({ startedAt, durationMs }: Attempt): number {
  return Date.parse(startedAt) + durationMs;
}

/** An attempt that is answered later ends with that answer. */
export function endMsOf(attempt: Attempt): number {
  const answer = attempt.later?.answers.at(-1);
  return Math.max(callEndMsOf(attempt), answer ? Date.parse(answer.at) : 0);
}

/** A run that has stored no record has told only of its doubts, so each of its other calls counts as unclear. */
export function callsOf(progress: Progress): Calls {
  const { calls, attempts, inDoubt, pending, wasPending, doubtSinceMs, startedAtMs, keyNumber } = progress;
  if (calls) return calls;
  const last = attempts.at(-1);
  if (!last && !inDoubt) return NO_CALLS;
  const sinceMs = doubtSinceMs ?? startedAtMs ?? (last ? Date.parse(last.startedAt) : 0);
  const are = pending || wasPending ? 'pending' : inDoubt ? 'in-doubt' : 'unclear';
  return { are, sinceMs, lastMs: last ? endMsOf(last) : sinceMs, leftKeys: keyNumber ? [] : undefined };
}

/** `undefined` where no activity has put it on record yet. */
export function presentKeyOf({ keyMark, leftKeys }: Calls): string | undefined {
  return keyMark ?? (leftKeys ? undefined : FIRST_KEY);
}

/** For a failure that has stored no record. */
export function callsOfAttempts(attempts: Attempt[]): Calls {
  const doubted = attempts.find(({ outcome }) => outcome === 'unknown');
  return callsOf({
    count: 0,
    attempts,
    inDoubt: doubted && true,
    doubtSinceMs: doubted && Date.parse(doubted.startedAt),
  });
}

export function callsOfFailure({ reason, progress }: Failure): Calls {
  return reason === 'invalid-result' ? { are: 'done' } : callsOf(progress);
}

export function callsOfDoubt({ wasPending, sinceMs, lastMs = sinceMs }: Omit<Doubt, 'key'>): Calls {
  return { are: wasPending ? 'pending' : 'in-doubt', sinceMs, lastMs };
}

function callsOfParked(reason: FailureReason, at: string, hasCalled: boolean, doubt?: Omit<Doubt, 'key'>): Calls {
  const lastMs = Date.parse(at);
  if (reason === 'invalid-result') return { are: 'done' };
  if (doubt) return callsOfDoubt({ ...doubt, lastMs });
  if (reason === 'imported') return { are: 'in-doubt', sinceMs: lastMs, lastMs };
  return hasCalled ? { are: 'unclear', sinceMs: lastMs, lastMs } : NO_CALLS;
}

function withKeysOf({ variant, keyNumber }: Pick<Report, 'variant' | 'keyNumber'>, calls: Calls): Calls {
  return calls.are !== 'none' && (variant !== undefined || keyNumber) ? { ...calls, leftKeys: [] } : calls;
}

export function callsOfReport(report: Report): Calls {
  const { calls, reason, at, attempts, doubtSinceMs, wasPending } = report;
  const doubt = doubtSinceMs === undefined ? undefined : { sinceMs: doubtSinceMs, wasPending };
  return calls ?? withKeysOf(report, callsOfParked(reason, at, attempts.length > 0, doubt));
}

/** A dead letter that has stored no record has the doubt about its present idempotency key among the others. */
export function recordOf(letter: Letter, hasCalled = letter.attempts.length > 0): { calls: Calls; doubts: Doubt[] } {
  const { calls, doubts, key, variant, keyNumber, reason, lastFailedAt } = letter;
  if (calls) return { calls, doubts };
  const latest = doubts.find((each) => each.key === key && each.variant === variant && each.keyNumber === keyNumber);
  return {
    calls: withKeysOf(letter, callsOfParked(reason, lastFailedAt, hasCalled, latest)),
    doubts: doubts.filter((doubt) => doubt !== latest),
  };
}
