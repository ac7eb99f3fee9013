// A workflow that times out runs no more code, so a run that was given a timeout is parked before then.
import { patched, sleep, workflowInfo } from '@temporalio/workflow';

const LEAST_MARGIN_MS = 1500;
const MOST_MARGIN_MS = 20_000;

export interface Deadline {
  /** Attempts end by then, which leaves time for reconcile, a recover rule and the parking. */
  attemptsEndMs: number;
  /** Resolves when the workflow must park the run itself, because no worker has ended it. */
  reached: Promise<undefined>;
}

/** `Infinity` for a workflow with no timeout. */
export function workflowExpiresMs(): number {
  const { executionExpirationTime, runStartTime, runTimeoutMs } = workflowInfo();
  const expiries = [executionExpirationTime?.getTime(), runTimeoutMs && runStartTime.getTime() + runTimeoutMs];
  return Math.min(...expiries.map((atMs) => atMs || Infinity));
}

export function deadlineOfRun(): Deadline | undefined {
  const expiresMs = workflowExpiresMs();
  if (expiresMs === Infinity || !patched('park-before-timeout')) return undefined;
  const leftMs = expiresMs - Date.now();
  const marginMs = Math.min(Math.max(leftMs / 4, LEAST_MARGIN_MS), MOST_MARGIN_MS, leftMs / 2);
  return {
    attemptsEndMs: Math.floor(expiresMs - marginMs),
    reached: sleep(Math.max(1, Math.floor(leftMs - marginMs * 0.6))).then(() => undefined),
  };
}
