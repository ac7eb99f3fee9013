import { formatMs } from '../policy/duration';
import { jsonBytes, LIMITS } from './limits';
import type { Attempt, ErrorRecord, Failure, FailureReason, Progress } from './stored-run';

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

export function addAttempt(progress: Progress, attempt: Attempt): void {
  if (!attempt.free) progress.count = attempt.attempt;
  progress.runningSinceMs = undefined;
  if (attempt.outcome === 'unknown') progress.inDoubt = true;
  progress.attempts.push(attempt);
  progress.attempts = boundAttempts(progress.attempts);
}

/** A success that reached a heartbeat but never the workflow is an attempt whose answer was lost. */
export function withoutLostSuccess(progress: Progress): Progress {
  const last = progress.attempts.at(-1);
  if (!last || last.error) return progress;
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
