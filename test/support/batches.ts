import { setTimeout as delay } from 'node:timers/promises';
import { until } from 'dogged/testing';
import { bridgeFor, drained, events, topicWith } from './kafka';
import { collect, operation, serve } from './temporal';

export const numbered = (count) => events(count, (index) => ({ id: `e${index}`, cents: index }));

/** A batch that ends by its size. One that ends by the clock is cut in two on a busy machine. */
export const oneBatchOf = (size) => ({ size, wait: '1 min' });

/** A worker and a bridge with `batch` for one operation, on a topic that holds these records. */
export async function batched(fields, records, { partitions, ...route } = {}, options = {}) {
  const op = operation(fields);
  const [app, topic] = await Promise.all([serve([op], options), topicWith(records, { partitions })]);
  const bridge = await bridgeFor(app.client, { topic, operation: op, batch: true, ...route });
  return { ...app, op, topic, bridge };
}

export function workflowsOf({ client, taskQueue }, type) {
  return collect(client.temporal.workflow.list({ query: `TaskQueue = '${taskQueue}' AND WorkflowType = '${type}'` }));
}

/** Resolves to the batches once Kafka has nothing left, and all of them have ended. */
export async function batchesEnded(app) {
  await drained(app.bridge);
  return until(
    async () => {
      const batches = await workflowsOf(app, 'dogged.batch');
      return batches.length > 0 && batches.every(({ status }) => status.name !== 'RUNNING') && batches;
    },
    { everyMs: 400, timeoutMs: 120_000 },
  );
}

export function countsOf(list) {
  return list.reduce((counts, each) => ({ ...counts, [each]: (counts[each] ?? 0) + 1 }), {});
}

/**
 * A handler whose `peak` is the most calls that have been under way at once. The first ones wait until there are
 * `expected`, however slowly they come. Each then works for `workMs`, in which one too many would show.
 */
export function gauged(expected, workMs) {
  let underWay = 0;
  const run = async () => {
    run.peak = Math.max(run.peak, ++underWay);
    await until(() => run.peak >= expected).then(() => delay(workMs));
    underWay--;
  };
  return Object.assign(run, { peak: 0 });
}
