import { formatMs } from '../policy/duration';
import type { Attempt, ErrorRecord, Failure, FailureReason, Progress, Start } from './stored/run';
import { jsonBytes, LIMITS } from './values/limits';

const FIRST_KEPT = 3;

export function noProgress(): Progress {
  return { count: 0, attempts: [] };
}

/** Past the limits, drops attempts from the middle: the first show how it began, the last how it stands. */
export function boundAttempts(attempts: Attempt[]): Attempt[] {
  if (attempts.length <= FIRST_KEPT + 1) return attempts;
  const kept = [...attempts];
  let bytes = jsonBytes(kept);
  while (kept.length > FIRST_KEPT + 1 && (kept.length > LIMITS.attempts || bytes > LIMITS.attemptsBytes)) {
    bytes -= jsonBytes(kept.splice(FIRST_KEPT, 1)[0]);
  }
  return kept;
}

export function endMsOf({ startedAt, durationMs }: Attempt): number {
  return Date.parse(startedAt) + durationMs;
}

export function isUnanswered({ outcome }: Attempt): boolean {
  return outcome === 'unknown' || outcome === 'pending';
}

/**
 * For a call that may have been made, and that left no record. It began no earlier than `notBeforeMs`. A provider's
 * memory of a key runs from the call, and not from when its loss is noticed, which may be days later.
 */
export function putInDoubt(progress: Progress, notBeforeMs: number): void {
  const { inDoubt, doubtSinceMs, startedAtMs, runningSinceMs, attempts } = progress;
  if (inDoubt && (doubtSinceMs ?? startedAtMs) !== undefined) return;
  const last = attempts.at(-1);
  progress.inDoubt = true;
  progress.doubtSinceMs = runningSinceMs ?? (last ? endMsOf(last) : notBeforeMs);
}

export function addAttempt(progress: Progress, attempt: Attempt): void {
  if (!attempt.free) progress.count = attempt.attempt;
  progress.runningSinceMs = undefined;
  if (isUnanswered(attempt) && !progress.inDoubt) {
    progress.inDoubt = true;
    progress.doubtSinceMs = Date.parse(attempt.startedAt);
  }
  progress.attempts.push(attempt);
  progress.attempts = boundAttempts(progress.attempts);
}

/** A success that reached a heartbeat but never the workflow is an attempt whose answer was lost. */
export function withoutLostSuccess(progress: Progress): Progress {
  const last = progress.attempts.at(-1);
  if (!last || last.error || last.outcome === 'pending') return progress;
  return { ...progress, count: last.attempt - 1, attempts: progress.attempts.slice(0, -1), inDoubt: true };
}

/** The ending of a run that `run` did not decide. It is parked whatever the operation's `deadLetter` says. */
export function rejection(reason: FailureReason, error: ErrorRecord, progress: Progress = noProgress()): Failure {
  return { status: 'failed', reason, error, park: true, progress };
}

export function unknownOperation(name: string, taskQueue: string, graceMs: number, progress?: Progress): Failure {
  const message =
    `no worker on the task queue "${taskQueue}" knew the operation ${name} within ${formatMs(graceMs)}; ` +
    'deploy one that does, then redrive';
  return rejection('unknown-operation', { type: 'UnknownOperationError', message }, progress);
}

/** A cancel takes seconds to reach an attempt. A run that fails meanwhile is parked as cancelled all the same. */
export function asCancelled(failure: Failure): Failure {
  const isAttempts = ['exhausted', 'non-retryable', 'deadline', 'retry-after'].includes(failure.reason);
  return isAttempts && failure.status === 'failed' ? { ...failure, reason: 'cancelled' } : failure;
}

export function mayHaveActed({ progress, reason }: Failure): boolean {
  return progress.inDoubt === true || reason === 'invalid-result';
}

/** Of such a call, `reconcile` can say that it has happened, but never that it will not. */
export function lacksItsAnswer({ pending, wasPending }: Progress): boolean {
  return pending !== undefined || wasPending === true;
}

export function doubtedSinceMs({ doubtSinceMs, startedAtMs }: Progress): number {
  return doubtSinceMs ?? startedAtMs ?? Date.now();
}

/** What a run or a bulk change waits for while nobody serves it. */
export function forAWorkerOn(taskQueue: string): string {
  return `a worker on the task queue "${taskQueue}"`;
}

/** What a run with `delay` or `at` waits for. */
export const FOR_ITS_START = 'its start';

/** What a pending run waits for. */
export const FOR_THE_ANSWER = "the provider's answer";

/** No call can have been made, and nobody has decided its fate. */
export function mayBeReplaced({ progress, ending, redriveOf, begun, cancelled, fast }: Start): boolean {
  return !(fast || ending || redriveOf || begun || cancelled || progress?.inDoubt || progress?.attempts.length);
}
