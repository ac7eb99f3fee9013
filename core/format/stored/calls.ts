// A key's record of calls. Stored by Temporal, under the same rule as run.ts. Only core/life/calls.ts changes one.
import type { Doubt, Letter, Report } from './dead-letter';
import type { Attempt, Failure, FailureReason, Identity, Progress } from './run';

/** The worst that is known of the calls under one idempotency key. Times are by Temporal's clock. */
export type Standing =
  /** `refused`: the provider has said no. `done`: one has given a value, which could not be kept. */
  | { are: 'none' | 'refused' | 'done' }
  /**
   * `unclear`: an error that may have come from the line after the charge. `in-doubt`: no answer came. `pending`: the
   * provider has it, and will answer. The first such call began at `sinceMs`, and the last had ended by `lastMs`.
   */
  | { are: 'unclear' | 'in-doubt' | 'pending'; sinceMs: number; lastMs: number };

/** It goes with the key through inline attempts, runs, batches, dead letters and redrives. */
export type Calls = Standing & {
  /** The latest call ended in an error, which the provider would give again under this idempotency key. */
  hasFailed?: true;
  /** The idempotency key is that of another input, whose calls were unclear. No refusal speaks for those. */
  under?: Pick<Identity, 'key' | 'variant'>;
  /** The provider has reported the failure of the latest call. */
  isReported?: true;
  /** How many earlier idempotency keys have had no such report. Absent while there has been only one. */
  unreported?: number;
  /** From then on the provider may take a call under this idempotency key for a new one. */
  forgottenAtMs?: number;
  /** Marks of the latest errors that `settle` has brought. */
  heard?: string[];
};

/** The `calls` signal: a start has made these attempts inline, and then found its key taken. */
export interface JoinedCalls {
  id: string;
  calls: Calls;
  attempts: Attempt[];
}

export const NO_CALLS: Calls = { are: 'none' };

export function endMsOf({ startedAt, durationMs }: Attempt): number {
  return Date.parse(startedAt) + durationMs;
}

/** A run that has stored no record has told only of its doubts, so each of its other calls counts as unclear. */
export function callsOf(progress: Progress): Calls {
  const { calls, attempts, inDoubt, pending, wasPending, doubtSinceMs, startedAtMs, keyNumber } = progress;
  if (calls) return calls;
  const last = attempts.at(-1);
  if (!last && !inDoubt) return NO_CALLS;
  const sinceMs = doubtSinceMs ?? startedAtMs ?? (last ? Date.parse(last.startedAt) : 0);
  const are = pending || wasPending ? 'pending' : inDoubt ? 'in-doubt' : 'unclear';
  return { are, sinceMs, lastMs: last ? endMsOf(last) : sinceMs, unreported: keyNumber && 0 };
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

export function callsOfReport({ calls, reason, at, attempts, doubtSinceMs, wasPending }: Report): Calls {
  const doubt = doubtSinceMs === undefined ? undefined : { sinceMs: doubtSinceMs, wasPending };
  return calls ?? callsOfParked(reason, at, attempts.length > 0, doubt);
}

/** A dead letter that has stored no record has the doubt about its present idempotency key among the others. */
export function recordOf(letter: Letter, hasCalled = letter.attempts.length > 0): { calls: Calls; doubts: Doubt[] } {
  const { calls, doubts, key, variant, keyNumber, reason, lastFailedAt } = letter;
  if (calls) return { calls, doubts };
  const latest = doubts.find((each) => each.key === key && each.variant === variant && each.keyNumber === keyNumber);
  return {
    calls: callsOfParked(reason, lastFailedAt, hasCalled, latest),
    doubts: doubts.filter((doubt) => doubt !== latest),
  };
}
