// Finds the run that ends the process, among those that are lost with it.
import type { Deferred } from '../core/format/stored/run';
import type { Run } from '../core/run/run';
import { pause } from '../core/runtime/timers';

/** Time for another suspect to be handed back before this one can end the process. */
const HEAD_START_MS = 300;
/** A fault that ends the process, such as a forgotten `await`, shows early in a call. */
const ALONE_FOR_MS = 2000;
/** Those that are handed back return this far apart, so that none arrives just as another's call ends the process. */
const RETURNS_APART_MS = 1000;

interface Turn {
  callsAtMs: number;
}

let currentTurn: Turn | undefined;
let lastReturnAtMs = 0;

function isSuspect({ progress, policy }: Run): boolean {
  const [before, last] = [progress.attempts.at(-2), progress.attempts.at(-1)].map((attempt) => attempt?.error?.type);
  const isLastAttempt = progress.count + 1 >= policy.schedule.maxAttempts;
  return last === 'WorkerLostError' && (before === last || isLastAttempt);
}

/** Gives the wait of a suspect that has arrived in another's turn. A call that has not yet begun lets it get away first. */
function joinLine(turn: Turn): number {
  const nowMs = Date.now();
  if (nowMs < turn.callsAtMs) turn.callsAtMs = nowMs + HEAD_START_MS;
  lastReturnAtMs = Math.max(lastReturnAtMs + RETURNS_APART_MS, turn.callsAtMs + ALONE_FOR_MS);
  return lastReturnAtMs - nowMs;
}

/**
 * A run that ends the process takes the attempts beside it too, each time. So those that keep being lost are called one
 * at a time. That rests on timing: one that is still being handed back as the process ends loses an attempt all the same.
 */
export async function aloneIfSuspect<T>(run: Run, work: () => Promise<T>): Promise<T | Deferred> {
  if (!isSuspect(run)) return work();
  if (currentTurn && Date.now() < currentTurn.callsAtMs + ALONE_FOR_MS) {
    const why = 'its turn among the runs whose worker was lost';
    return { status: 'held', waitMs: joinLine(currentTurn), why, progress: run.progress };
  }
  const turn = { callsAtMs: Date.now() + HEAD_START_MS };
  currentTurn = turn;
  try {
    while (Date.now() < turn.callsAtMs) await pause(turn.callsAtMs - Date.now());
    return await work();
  } finally {
    if (currentTurn === turn) currentTurn = undefined;
  }
}
