import type { TemporalConnection } from '../client/connection/connection';
import { describe, isOpen } from '../client/runs/runs';
import { quoted } from '../client/connection/visibility';
import { type FailedTask, failedTasks } from '../core/runtime/failed-tasks';

/**
 * A workflow that cannot finish a task, as when a deploy has broken its replay.
 *
 * @example
 * for (const { id, why } of await worker.stuckRuns()) console.error(id, why);
 */
export interface StuckWorkflow {
  id: string;
  /** Its workflow type. */
  operation: string;
  why: string;
}

const MOST_CHECKED = 10;
const CHECK_TIMEOUT_MS = 2000;

async function workflowIdOf(connection: TemporalConnection, { runId }: FailedTask): Promise<string | undefined> {
  const request = { namespace: connection.settings.namespace, query: `RunId = ${quoted(runId)}`, pageSize: 1 };
  const { executions } = await connection.call(
    (temporal) => temporal.workflowService.listWorkflowExecutions(request),
    CHECK_TIMEOUT_MS,
  );
  return executions[0]?.execution?.workflowId ?? undefined;
}

/** One failed task is no stall, so Temporal is asked whether it is still retrying that task. */
async function ifStuck(connection: TemporalConnection, task: FailedTask): Promise<StuckWorkflow[]> {
  task.workflowId ??= await workflowIdOf(connection, task);
  const id = task.workflowId;
  const run =
    id === undefined ? undefined : await describe(connection, id, { runId: task.runId, timeoutMs: CHECK_TIMEOUT_MS });
  if (!run || !isOpen(run) || !run.raw.pendingWorkflowTask) failedTasks.delete(task.runId);
  const isStuck =
    run?.taskQueue === connection.settings.taskQueue && isOpen(run) && (run.raw.pendingWorkflowTask?.attempt ?? 0) > 1;
  if (!isStuck) return [];
  const stuck = { id: run.workflowId, operation: run.type, why: task.why };
  if (!task.isReported) connection.settings.logger.error(stuck, 'a workflow is stuck, and waits for a deploy');
  task.isReported = true;
  return [stuck];
}

/** Up to ten, the latest to have failed. */
export async function stuckRunsOn(connection: TemporalConnection): Promise<StuckWorkflow[]> {
  const checks = [...failedTasks.values()].slice(0, MOST_CHECKED).map((task) => ifStuck(connection, task));
  return (await Promise.allSettled(checks)).flatMap((check) => (check.status === 'fulfilled' ? check.value : []));
}
