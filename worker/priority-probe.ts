// Older servers take a task's priority and fairness key, and ignore them. No call tells that, so it is tried out.
import { randomUUID } from 'node:crypto';
import type { WorkerContext } from '../activities/worker-context';
import { type TemporalConnection, WORKFLOW_QUEUE } from '../client/connection/connection';
import { pause } from '../core/runtime/timers';

const FIRST = 1;
const LOOKS = 20;
const LOOK_EVERY_MS = 500;

/** Leaves one task of the first priority on a queue that nobody polls, and sees where Temporal files it. */
async function honoursPriority(connection: TemporalConnection, stop: AbortSignal): Promise<boolean | undefined> {
  const { namespace } = connection.settings;
  const [workflowId, taskQueue] = [`dogged/priority-probe/${randomUUID()}`, { name: `dogged-probe-${randomUUID()}` }];
  await connection.call(({ workflow }) =>
    workflow.start('dogged.priorityProbe', {
      workflowId,
      taskQueue: taskQueue.name,
      priority: { priorityKey: FIRST },
      workflowExecutionTimeout: '1 min',
    }),
  );
  try {
    for (let looks = 0; looks < LOOKS && !stop.aborted; looks++) {
      await pause(LOOK_EVERY_MS, stop);
      const { statsByPriorityKey: filed } = await connection.call(({ workflowService }) =>
        workflowService.describeTaskQueue({ namespace, taskQueue, taskQueueType: WORKFLOW_QUEUE, reportStats: true }),
      );
      const priorities = Object.entries(filed ?? {});
      if (priorities.length === 0) return false;
      const waiting = priorities.find(([, stats]) => Number(stats.approximateBacklogCount ?? 0) > 0);
      if (waiting) return Number(waiting[0]) === FIRST;
    }
    return undefined;
  } finally {
    await connection.call(({ workflowService }) =>
      workflowService.deleteWorkflowExecution({ namespace, workflowExecution: { workflowId } }),
    );
  }
}

/** Never rejects. */
export async function warnIfPriorityIsIgnored({ connection, operations, stopping }: WorkerContext): Promise<void> {
  const affected = [...operations.values()].flatMap(({ name, definition: { priority, tenant } }) =>
    priority !== undefined || tenant ? name : [],
  );
  if (affected.length === 0 || (await honoursPriority(connection, stopping).catch(() => undefined)) !== false) return;
  connection.settings.logger.warn(
    { operations: affected },
    'this Temporal server ignores priority, tenant and rateLimit.perTenant; upgrade it, or set matching.useNewMatcher and matching.enableFairness to true',
  );
}
