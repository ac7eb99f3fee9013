// Finds the run that ends the process, among those that are lost with it.
import type { Deferred } from '../core/format/stored/run';
import type { Run } from '../core/run/run';
import { pause } from '../core/runtime/timers';

/** Time for other suspects to be handed back before this one can end the process. */
const HEAD_START_MS = 300;
/** A fault that ends the process, such as a forgotten `await`, shows early in a call. */
const ALONE_FOR_MS = 2000;

let aloneUntilMs = 0;

function isSuspect({ progress, policy }: Run): boolean {
  const [before, last] = [progress.attempts.at(-2), progress.attempts.at(-1)].map((attempt) => attempt?.error?.type);
  const isLastAttempt = progress.count + 1 >= policy.schedule.maxAttempts;
  return last === 'WorkerLostError' && (before === last || isLastAttempt);
}

/**
 * A run that ends the process takes the attempts beside it too, each time. So those that keep being lost are called one
 * at a time. That rests on timing: one that is still being handed back as the process ends loses an attempt all the same.
 */
export async function aloneIfSuspect<T>(run: Run, work: () => Promise<T>): Promise<T | Deferred> {
  if (!isSuspect(run)) return work();
  if (Date.now() < aloneUntilMs) {
    const waitMs = Math.ceil(HEAD_START_MS + Math.random() * 2 * ALONE_FOR_MS);
    return { status: 'held', waitMs, why: 'its turn among the runs whose worker was lost', progress: run.progress };
  }
  const untilMs = Date.now() + HEAD_START_MS + ALONE_FOR_MS;
  aloneUntilMs = untilMs;
  try {
    await pause(HEAD_START_MS);
    return await work();
  } finally {
    if (aloneUntilMs === untilMs) aloneUntilMs = 0;
  }
}
