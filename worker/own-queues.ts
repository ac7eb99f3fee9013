// The task queues of operations that have a `rateLimit` or a `concurrency`, and of those that had one before a deploy.
import { ownQueueName, ownQueueOf, type WorkerContext } from '../activities/worker-context';
import { messageOf } from '../core/format/errors/error-record';
import type { Operation } from '../core/operation/operation';
import { pause } from '../core/runtime/timers';

const ACTIVITY_QUEUE = 2;
/** One operation each time, so that the calls do not grow with their number. */
const LOOK_EVERY_MS = 2000;
const LOOK_TIMEOUT_MS = 2000;
const NOTHING = { waiting: 0 };

async function describeQueue(
  context: WorkerContext,
  operation: Operation,
): Promise<{ waiting: number; perTenant?: number }> {
  const { connection } = context;
  const { stats, config } = await connection.call(({ workflowService }) =>
    workflowService.describeTaskQueue({
      namespace: connection.settings.namespace,
      taskQueue: { name: ownQueueName(context, operation) },
      taskQueueType: ACTIVITY_QUEUE,
      reportStats: true,
      reportConfig: true,
    }),
  );
  const perTenant = config?.fairnessKeysRateLimitDefault?.rateLimit?.requestsPerSecond ?? undefined;
  return { waiting: Number(stats?.approximateBacklogCount ?? 0), perTenant };
}

/** Temporal keeps this limit with the task queue, so one that the operation no longer has must be taken off. */
export async function setTenantRate(context: WorkerContext, operation: Operation): Promise<void> {
  const { namespace, logger } = context.connection.settings;
  const wanted = operation.definition.rateLimit?.perTenant;
  try {
    if ((await describeQueue(context, operation)).perTenant === (wanted && Math.fround(wanted))) return;
    await context.connection.call(({ workflowService }) =>
      workflowService.updateTaskQueueConfig({
        namespace,
        taskQueue: ownQueueName(context, operation),
        taskQueueType: ACTIVITY_QUEUE,
        updateFairnessKeyRateLimitDefault: {
          rateLimit: wanted === undefined ? undefined : { requestsPerSecond: wanted },
          reason: `the rateLimit of ${operation.name}`,
        },
      }),
    );
  } catch (error) {
    if (wanted !== undefined)
      logger.error(
        { operation: operation.name, error: messageOf(error) },
        'cannot set rateLimit.perTenant, so it does not hold',
      );
  }
}

/** Calls `serve` once for each operation that has no limit now, but has attempts left on the queue that it had. */
export async function watchForLeftOvers(
  context: WorkerContext,
  stop: AbortSignal,
  serve: (operation: Operation) => Promise<void>,
): Promise<void> {
  const unserved = [...context.operations.values()].filter((operation) => !ownQueueOf(context, operation));
  for (let operation = unserved.shift(); operation && !stop.aborted; operation = unserved.shift()) {
    // A stop must not wait for a Temporal that is away.
    const { waiting } = await Promise.race([
      describeQueue(context, operation).catch(() => NOTHING),
      pause(LOOK_TIMEOUT_MS, stop).then(() => NOTHING),
    ]);
    if (waiting > 0 && !stop.aborted) await serve(operation);
    else unserved.push(operation);
    await pause(LOOK_EVERY_MS, stop);
  }
}
