// What follows an attempt that was lost with its worker.
import { Context } from '@temporalio/activity';
import { decide } from '../core/policy/decide';
import type { Run } from '../core/attempt/run';
import type { Deferred } from '../core/format/stored-run';
import { pause } from '../core/runtime/timers';

/** A shorter wait is not worth scheduling the activity again. */
const LEAST_HELD_MS = 250;
/** Time for other suspects to be handed back before this one can end the process. */
const HEAD_START_MS = 300;
/** A fault that ends the process, such as a forgotten `await`, shows early in a call. */
const ALONE_FOR_MS = 2000;

let aloneUntilMs = 0;

/** The server has waited by the activity's retry policy, which knows no list, function or jitter. */
function serversWaitMs(): number {
  const { attempt, retryPolicy = {} } = Context.current().info;
  const { initialInterval = 0, backoffCoefficient = 1, maximumInterval = Infinity } = retryPolicy;
  if (attempt === 1) return 0;
  return Math.min(Number(initialInterval) * backoffCoefficient ** (attempt - 2), Number(maximumInterval));
}

/** What is left of the policy's wait after the lost attempt. */
export function restOfWait({ policy, progress }: Run, lost: Error): Deferred | undefined {
  const decision = decide(policy, { error: lost, attempt: progress.count, elapsedMs: 0 });
  const waitMs = decision.retry ? decision.waitMs - serversWaitMs() : 0;
  const leftMs = (progress.startedAtMs ?? 0) + (policy.schedule.maxElapsedMs ?? Infinity) - Date.now();
  if (waitMs < LEAST_HELD_MS) return undefined;
  return { status: 'held', waitMs: Math.ceil(Math.min(waitMs, leftMs + 1)), why: 'its next attempt', progress };
}

function isSuspect({ progress, policy }: Run): boolean {
  const [before, last] = [progress.attempts.at(-2), progress.attempts.at(-1)].map((attempt) => attempt?.error?.type);
  const isLastAttempt = progress.count + 1 >= policy.schedule.maxAttempts;
  return last === 'WorkerLostError' && (before === last || isLastAttempt);
}

/**
 * A run that ends the process takes the attempts beside it too, each time. So those that keep being lost are called one
 * at a time, and only the culprit uses up its attempts.
 */
export async function aloneIfSuspect<T>(run: Run, work: () => Promise<T>): Promise<T | Deferred> {
  if (!isSuspect(run)) return work();
  if (Date.now() < aloneUntilMs) {
    const waitMs = Math.ceil(HEAD_START_MS + Math.random() * 2 * ALONE_FOR_MS);
    return { status: 'held', waitMs, why: 'its turn among the runs whose worker was lost', progress: run.progress };
  }
  const untilMs = (aloneUntilMs = Date.now() + HEAD_START_MS + ALONE_FOR_MS);
  try {
    await pause(HEAD_START_MS);
    return await work();
  } finally {
    if (aloneUntilMs === untilMs) aloneUntilMs = 0;
  }
}
