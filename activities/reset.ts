// A workflow that is reset, or retried as a whole, schedules its attempts again and remembers nothing of those before.
import { latestProgressIn } from '../client/runs/attempt-events';
import type { TemporalConnection } from '../client/connection/connection';
import { beganAtMs, describe, pendingOf, resetRunOf } from '../client/runs/runs';
import { eventsOf, startOf } from '../client/runs/workflow-events';
import type { Progress, RunRequest } from '../core/format/stored/run';
import { putInDoubt, withoutLostSuccess } from '../core/life/calls';
import { ownWorkflow } from './current-activity';
import type { WorkerContext } from './worker-context';

/** What is known of the workflow run that this one repeats. */
export interface Repeated<Details> {
  reported?: Details;
  /** Its record, where it was waiting for the provider's answer. */
  whilePending?: Progress;
  /** It made no call before then. */
  sinceMs: number;
}

/** What the activity before the reset had reported, if it was waiting or running then; or the run, if it was pending. */
async function knownBefore<Details>(
  connection: TemporalConnection,
  originalRunId: string,
): Promise<Omit<Repeated<Details>, 'sinceMs'>> {
  const { workflowId, runId } = ownWorkflow();
  let reported: Details | undefined;
  let latest: Progress | undefined;
  for (let at: string | undefined = originalRunId; at !== undefined && at !== runId;) {
    const run = await describe(connection, workflowId, { runId: at });
    if (!run) break;
    reported = (await pendingOf<Details>(connection, run))?.progress ?? reported;
    latest = (await latestProgressIn(connection, workflowId, await eventsOf(connection, workflowId, at))) ?? latest;
    at = resetRunOf(run);
  }
  return { reported, whilePending: latest?.pending && latest };
}

/** Gives nothing unless this workflow run repeats another. It notes in `state` that it has looked. */
export async function repeatedRun<Details>(
  connection: TemporalConnection,
  firstRunId: string | undefined,
  state: { checkedRunId?: string },
): Promise<Repeated<Details> | undefined> {
  const { workflowId, runId } = ownWorkflow();
  if (firstRunId === undefined || runId === firstRunId || runId === state.checkedRunId) return undefined;
  const { originalExecutionRunId, attempt } = await startOf(connection, workflowId, runId);
  state.checkedRunId = runId;
  const resetRunId = originalExecutionRunId === runId ? undefined : originalExecutionRunId;
  if (!resetRunId && (attempt ?? 1) === 1) return undefined;
  const earlier = await describe(connection, workflowId, { runId: resetRunId || firstRunId });
  return {
    ...(resetRunId && (await knownBefore<Details>(connection, resetRunId))),
    // One that has passed the retention may be of any age.
    sinceMs: earlier ? beganAtMs(earlier) : 0,
  };
}

/** What one run goes on from: the fuller of the two records, in doubt. */
export function inheritedProgress(
  own: Progress,
  { whilePending, reported = whilePending, sinceMs }: Repeated<Progress>,
  nowMs: number,
): Progress {
  const fuller = reported && reported.count >= own.count ? reported : own;
  const progress = withoutLostSuccess({ ...fuller, checkedRunId: own.checkedRunId });
  putInDoubt(progress, sinceMs, nowMs);
  return progress;
}

export async function progressAfterReset(
  { connection, clock }: WorkerContext,
  { firstRunId, progress }: RunRequest,
): Promise<Progress | undefined> {
  const repeated = await repeatedRun<Progress>(connection, firstRunId, progress);
  return repeated && inheritedProgress(progress, repeated, clock.nowMs);
}
