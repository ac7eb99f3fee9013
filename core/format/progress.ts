import { formatMs } from '../policy/duration';
import { codesOf } from './errors/error-codes';
import type { Attempt, ErrorRecord, Failure, FailureReason, LaterAnswer, Progress } from './stored/run';
import { clip, jsonBytes, LIMITS } from './values/limits';

const FIRST_KEPT = 3;
const MOST_LATER_ANSWERS = 5;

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

export function isUnanswered({ outcome }: Attempt): boolean {
  return outcome === 'unknown' || outcome === 'pending';
}

function inBrief(error?: ErrorRecord): ErrorRecord | undefined {
  return error && { type: error.type, message: clip(error.message, 200), ...codesOf(error) };
}

/** It must come before the answer changes the attempt, since it keeps how the call itself had ended. */
export function addLaterAnswer(attempt: Attempt, answer: LaterAnswer): void {
  const { call, answers } = attempt.later ?? {
    call: { error: inBrief(attempt.error), outcome: attempt.outcome },
    answers: [],
  };
  attempt.later = {
    call,
    answers: [...answers, { ...answer, error: inBrief(answer.error) }].slice(-MOST_LATER_ANSWERS),
  };
}

export function addAttempt(progress: Progress, attempt: Attempt): void {
  if (!attempt.free) progress.count = attempt.attempt;
  progress.runningSinceMs = undefined;
  progress.attempts.push(attempt);
  progress.attempts = boundAttempts(progress.attempts);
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

/** What a run or a bulk change waits for while nobody serves it. */
export function forAWorkerOn(taskQueue: string): string {
  return `a worker on the task queue "${taskQueue}"`;
}

/** What a run with `delay` or `at` waits for. */
export const FOR_ITS_START = 'its start';

/** What a pending run waits for. */
export const FOR_THE_ANSWER = "the provider's answer";

/** What a run waits for while it is too soon for `reconcile` to know. */
export const FOR_RECONCILE = 'its last call to show in reconcile';
