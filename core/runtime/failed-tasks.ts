// Workflows whose tasks have failed in this process. Temporal retries such a task for ever, and says so only in its log.
import { LRUCache } from 'lru-cache';

export interface FailedTask {
  runId: string;
  /** Temporal's core, which finds a broken replay, logs only the run's id. */
  workflowId?: string;
  why: string;
  /** The log has named its workflow as stuck. */
  isReported?: true;
}

const MOST_KEPT = 1000;

/** By run id, newest first. */
export const failedTasks = new LRUCache<string, FailedTask>({ max: MOST_KEPT });

export function noteFailedTask(task: FailedTask): void {
  if (task.workflowId !== undefined || !failedTasks.has(task.runId)) failedTasks.set(task.runId, task);
}
