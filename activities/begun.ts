// Before anything is decided between two attempts, the run must know of every call that may have been made.
import { lastAttemptActivity } from '../client/runs/attempt-events';
import { addAttempt } from '../core/format/progress';
import type { RunRequest } from '../core/format/stored/run';
import { withoutLostSuccess } from '../core/life/calls';
import type { Lost } from '../core/run/advance';
import { lossOf, ownWorkflow } from './current-activity';
import { progressAfterReset } from './reset';
import type { WorkerContext } from './worker-context';

/** Only history knows how many calls the closed activity began, and what the earlier ones reported. */
async function withClosedActivity({ connection }: WorkerContext, request: RunRequest): Promise<RunRequest> {
  const { workflowId, runId } = ownWorkflow();
  const closed = await lastAttemptActivity(connection, workflowId, runId);
  let { progress } = request;
  if (closed.lastAttempt && closed.lastAttempt.attempt > progress.count) {
    progress = { ...progress, ...closed.progress, checkpoint: progress.checkpoint };
    addAttempt(progress, closed.lastAttempt);
  }
  return { ...request, progress, begun: (request.begun ?? 0) + closed.begun };
}

/** `lost` are the attempts that were begun, and that the request's progress does not have. */
export async function withAllThatWasBegun(
  worker: WorkerContext,
  given: RunRequest,
  { looksForAReset = true } = {},
): Promise<{ request: RunRequest; lost: Lost }> {
  const known = given.interruption ? await withClosedActivity(worker, given) : given;
  const afterReset = looksForAReset ? await progressAfterReset(worker, known) : undefined;
  const progress = afterReset ?? withoutLostSuccess(known.progress);
  return { request: { ...known, progress }, lost: lossOf((known.begun ?? 0) - progress.count, known).lost };
}
