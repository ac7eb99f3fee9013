// An activity's look at the workflow that owns its run, before it does what cannot be taken back.
import { Context } from '@temporalio/activity';
import { describe } from '../client/runs/runs';
import { callsOf } from '../core/format/stored/read-calls';
import { type Progress, QUERIES, type RunRequest } from '../core/format/stored/run';
import { isInDoubt } from '../core/life/calls';
import type { Operation } from '../core/operation/operation';
import type { Run, RunParts } from '../core/run/run';
import { ownWorkflow, saveNow } from './current-activity';
import { runOf, type WorkerContext } from './worker-context';

const ANSWERS_WITHIN_MS = 5000;
/** Temporal's number for an activity's state. */
const CANCEL_REQUESTED = 3;

/** A query is answered only after every signal before it. A workflow that does not answer may have any news. */
function ownerHasNews({ connection, stopping }: WorkerContext): Promise<boolean> | boolean {
  // A worker that is stopping answers no more queries.
  if (stopping.aborted) return true;
  const asked = connection.query<boolean>(ownWorkflow().workflowId, QUERIES.hasNews, { timeoutMs: ANSWERS_WITHIN_MS });
  return asked.catch(() => true);
}

/**
 * Temporal begins a retry whether or not the workflow has read its signals, so a retry looks for itself. A first attempt
 * has just been asked for, unless it has waited for this worker to start. But the task that asks for it after a fast
 * start has read no signal since before that call.
 */
export async function hasNewsBeforeCall(worker: WorkerContext, progress: Progress): Promise<boolean> {
  const { attempt, scheduledTimestampMs, activityId, workflowType = '' } = Context.current().info;
  const followsFastStart = progress.attempts.length === 1 && worker.operations.get(workflowType)?.definition.fastStart;
  const isJustAskedFor = attempt === 1 && scheduledTimestampMs >= worker.clock.startedAtMs && !followsFastStart;
  if (progress.stopped || isJustAskedFor) return false;
  // The provider's "failed" ends a doubt, and does not interrupt a wait.
  if (isInDoubt(callsOf(progress))) return ownerHasNews(worker);
  const { workflowId, runId } = ownWorkflow();
  const { raw } = (await describe(worker.connection, workflowId, { runId }).catch(() => undefined)) ?? {};
  const own = raw?.pendingActivities?.find((each) => each.activityId === activityId);
  const isStirred = !raw || raw.pendingWorkflowTask || own?.state === CANCEL_REQUESTED;
  return isStirred ? ownerHasNews(worker) : false;
}

/** A local activity cannot look: its workflow hears nothing until that has ended. */
async function claimFallback(worker: WorkerContext, progress: Progress): Promise<boolean> {
  if (Context.current().info.isLocal || (await ownerHasNews(worker))) return false;
  return saveNow(worker.connection, progress);
}

/** The run of the workflow that has asked for this activity. */
export function ownRun(
  worker: WorkerContext,
  operation: Operation,
  request: RunRequest,
  more?: Partial<RunParts>,
): Run {
  return runOf(worker, operation, request, { claimFallback: () => claimFallback(worker, request.progress), ...more });
}
