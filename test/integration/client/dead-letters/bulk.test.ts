import { until } from 'dogged/testing';
import { z } from 'zod';
import { sharedWorker } from '../../../support/shared-worker';
import { clientFor, failing, operation, park, parked, serve } from '../../../support/temporal';

const { withOperation } = sharedWorker();
const needsCents = { retry: { maxAttempts: 1 }, run: ({ cents }) => cents ?? failing()() };

async function parkMany(client, op, count) {
  await Promise.all(Array.from({ length: count }, (_, index) => park(client, op, { id: String(index) })));
  return parked(client, count, { operation: op.name });
}

withOperation(
  'a bulk redrive counts what succeeded, what failed again and what it left alone',
  needsCents,
  async ({ client, op, letters }) => {
    await parkMany(client, op, 6);
    const patch = (order) => (order.id === '0' ? order : { ...order, cents: order.id === '1' ? 'unfit' : 5 });
    const bulk = await letters.redriveAll({ operation: op.name }, { patch, by: 'on-call' });
    expect(await bulk.result()).toEqual({ total: 6, succeeded: 4, failed: 1, skipped: 1 });
    expect((await bulk.progress()).problems.map(({ id }) => id).sort()).toEqual([
      `dlq/${op.name}/0`,
      `dlq/${op.name}/1`,
    ]);
    expect((await letters.get(`dlq/${op.name}/2`)).audit[1]).toMatchObject({ by: 'on-call', bulkId: bulk.id });
    expect(await (await letters.discardAll(await parked(client, 2, { operation: op.name }))).result()).toMatchObject({
      succeeded: 2,
    });
    await parked(client, 0, { operation: op.name });
  },
);

withOperation(
  'it keeps its rate and its limit, and takes the selection as it stood',
  needsCents,
  async ({ client, op, letters }) => {
    await parkMany(client, op, 6);
    const bulk = await letters.redriveAll({ operation: op.name }, { patch: { cents: 5 }, perSecond: 1, limit: 5 });
    const late = await park(client, op, { id: 'late' });
    expect(await bulk.result()).toEqual({ total: 6, succeeded: 5, failed: 0, skipped: 1 });
    const { startTime, closeTime } = await client.temporal.workflow.getHandle(bulk.id).describe();
    expect(closeTime - startTime).toBeGreaterThanOrEqual(4000);
    expect((await letters.get(late)).redrives).toBe(0);
  },
);

withOperation(
  'it stops by itself when the first ones all fail again',
  needsCents,
  async ({ client, op, letters, calls }) => {
    await parkMany(client, op, 5);
    const bulk = await letters.redriveAll({ operation: op.name }, { stopAfterFailures: 2 });
    expect(await bulk.result()).toEqual({ total: 5, succeeded: 0, failed: 2, skipped: 3 });
    expect([(await bulk.progress()).state, calls.length]).toEqual(['stopped', 7]);
  },
);

withOperation(
  'it takes the stream that `list` gives, and nothing else that has no fields is taken to mean all',
  needsCents,
  async ({ client, op, letters }) => {
    const entries = await parkMany(client, op, 3);
    await expect(letters.discardAll()).rejects.toThrow(/the filter is undefined/);
    await expect(letters.discardAll(Promise.resolve(entries))).rejects.toThrow(/must be awaited first/);
    await expect(letters.discardAll(new Set(entries))).rejects.toThrow(/a collection/);
    await expect(client.cancelAll(Promise.resolve([]))).rejects.toThrow(/must be awaited first/);
    const bulk = await letters.discardAll(letters.list({ operation: op.name, text: '"id":"1"' }));
    expect(await bulk.result()).toEqual({ total: 1, succeeded: 1, failed: 0, skipped: 0 });
  },
);

withOperation('it can be cancelled', needsCents, async ({ client, op, letters }) => {
  const bulk = await letters.redriveAll(await parkMany(client, op, 3), { patch: { cents: 5 }, perSecond: 0.001 });
  await until(async () => (await bulk.progress()).succeeded === 1, { everyMs: 200 });
  await bulk.cancel();
  expect(await bulk.result()).toEqual({ total: 3, succeeded: 1, failed: 0, skipped: 2 });
});

withOperation(
  'two bulk redrives of one selection run each entry once',
  needsCents,
  async ({ client, op, letters, calls }) => {
    const entries = await parkMany(client, op, 4);
    const results = await Promise.all(
      [1, 2].map(async () => (await letters.redriveAll(entries, { patch: { cents: 5 } })).result()),
    );
    expect([results[0].succeeded + results[1].succeeded, calls.length]).toEqual([4, 8]);
  },
);

withOperation(
  'a selection that outgrows one payload and one history is worked through',
  { ...needsCents, input: z.looseObject({ id: z.string() }) },
  async ({ client, op, letters }) => {
    const entries = await parkMany(client, op, 2);
    const gone = Array.from({ length: 900 }, (_, index) => ({ ...entries[0], id: `dlq/${op.name}/gone-${index}` }));
    const bulk = await letters.redriveAll([entries[0], ...gone, entries[1]], {
      patch: { cents: 5 },
      perSecond: 1000,
      concurrency: 200,
    });
    expect(await bulk.result()).toEqual({ total: 902, succeeded: 2, failed: 0, skipped: 900 });
    const { events } = await client.temporal.workflow.getHandle(bulk.id).fetchHistory();
    expect(events[0].workflowExecutionStartedEventAttributes.continuedExecutionRunId).toBeTruthy();
  },
);

test.concurrent('it goes on without its caller and its first worker', async () => {
  const op = operation(needsCents);
  const { client, letters, worker, taskQueue } = await serve([op]);
  const bulk = await letters.redriveAll(await parkMany(client, op, 4), { patch: { cents: 5 }, perSecond: 0.5 });
  await until(async () => (await bulk.progress()).succeeded > 0, { everyMs: 200 });
  await Promise.all([client.close(), worker.stop()]);
  await serve([op], { taskQueue });
  expect(await (await clientFor({ taskQueue })).deadLetters.bulk(bulk.id).result()).toMatchObject({ succeeded: 4 });
});
