import { quoted } from '../client/dead-letters/letter-memos';
import type { Link } from '../client/link';
import { describeRun, isOpen } from '../client/runs';
import { type FailedTask, failedTasks } from '../core/runtime/stuck-runs';

/** A workflow that cannot finish a task, as when a deploy has broken its replay. */
export interface StuckWorkflow {
  id: string;
  /** Its workflow type. */
  operation: string;
  why: string;
}

const MOST_CHECKED = 10;
const CHECK_TIMEOUT_MS = 2000;

async function workflowIdOf(link: Link, { runId }: FailedTask): Promise<string | undefined> {
  const request = { namespace: link.settings.namespace, query: `RunId = ${quoted(runId)}`, pageSize: 1 };
  const { executions } = await link.call(
    (temporal) => temporal.workflowService.listWorkflowExecutions(request),
    CHECK_TIMEOUT_MS,
  );
  return executions[0]?.execution?.workflowId ?? undefined;
}

/** One failed task is no stall, so Temporal is asked whether it is still retrying that task. */
async function ifStuck(link: Link, task: FailedTask): Promise<StuckWorkflow[]> {
  const id = (task.workflowId ??= await workflowIdOf(link, task));
  const run = id === undefined ? undefined : await describeRun(link, id, task.runId, CHECK_TIMEOUT_MS);
  if (!run || !isOpen(run) || !run.raw.pendingWorkflowTask) failedTasks.delete(task.runId);
  const isStuck =
    run?.taskQueue === link.settings.taskQueue && isOpen(run) && (run.raw.pendingWorkflowTask?.attempt ?? 0) > 1;
  return isStuck ? [{ id: run.workflowId, operation: run.type, why: task.why }] : [];
}

/** Up to ten, the latest to have failed. */
export async function stuckRunsOn(link: Link): Promise<StuckWorkflow[]> {
  const checks = [...failedTasks.values()].slice(-MOST_CHECKED).map((task) => ifStuck(link, task));
  return (await Promise.allSettled(checks)).flatMap((check) => (check.status === 'fulfilled' ? check.value : []));
}
