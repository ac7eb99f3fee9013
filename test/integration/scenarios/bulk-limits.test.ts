// A bulk redrive keeps its limits and its patch, whether its entries share a workflow or not.
import { until } from 'dogged/testing';
import { gauged, numbered, oneBatchOf, workflowsOf } from '../../support/batches';
import { bridgeFor, topicWith } from '../../support/kafka';
import { linkTo } from '../../support/slow-link';
import { clientFor, collect, failing, gate, operation, parked, rejectionOf, serve } from '../../support/temporal';

/** Parks events in batches of these sizes, or one by one. Only a redrive calls `redriven`. */
async function parkedIn(shared, sizes, redriven, fields = {}) {
  let isParking = true;
  const op = operation({
    run: (...args) => (isParking ? failing('no', { retryable: false })() : redriven(...args)),
    ...fields,
  });
  const app = await serve([op]);
  const records = numbered(sizes.reduce((sum, size) => sum + size));
  const { length } = records;
  for (const size of sizes) {
    const topic = await topicWith(records.splice(0, size));
    await bridgeFor(app.client, { topic, operation: op, deadLetterTopic: false, batch: shared && oneBatchOf(size) });
  }
  const entries = (await parked(app.client, length)).sort((a, b) => a.key.slice(1) - b.key.slice(1));
  isParking = false;
  return { ...app, op, entries };
}

for (const shared of [false, true]) {
  const kind = shared ? 'shared' : 'single';

  test.concurrent(`concurrency holds for ${kind} entries`, async () => {
    const run = gauged(2, 500);
    const { letters, entries } = await parkedIn(shared, [6, 6], run);
    expect(await (await letters.redriveAll(entries, { concurrency: 2 })).result()).toMatchObject({ succeeded: 12 });
    expect(run.peak).toBe(2);
  });

  test.concurrent(`stopAfterFailures is exact for ${kind} entries`, async () => {
    const { letters, entries } = await parkedIn(shared, [7, shared ? 100 : 8], failing('no', { retryable: false }));
    expect(await (await letters.redriveAll(entries)).result()).toMatchObject({ succeeded: 0, failed: 10 });
  });

  test.concurrent(`one ${kind} entry that waits holds back no other`, async () => {
    const count = shared ? 60 : 15;
    const run = ({ id }, { attempt }) => id === 'e3' && attempt === 1 && failing()();
    const { client, letters, entries } = await parkedIn(shared, [count], run, { retry: { delay: '10 min' } });
    const bulk = await letters.redriveAll(entries);
    await until(async () => (await bulk.progress()).succeeded === count - 1, { everyMs: 300, timeoutMs: 120_000 });
    expect(await parked(client, 1)).toMatchObject([{ key: 'e3', state: 'redriving' }]);
    expect((await rejectionOf(letters.discard(entries[3].id))).code).toBe('busy');
    const [waiting] = await until(async () => ((open) => open.length === 1 && open)(await collect(client.runs())));
    await client.retryNow(waiting.id);
    expect(await bulk.result()).toEqual({ total: count, succeeded: count, failed: 0, skipped: 0 });
    expect(await letters.get(entries[3].id)).toMatchObject({ state: 'resolved', redrives: 1 });
  });

  test.concurrent(`of ${kind} entries that a patch gives one key, only one runs`, async () => {
    const keys = [];
    const { letters, entries } = await parkedIn(shared, [4], (_order, { key }) => keys.push(key));
    const bulk = await letters.redriveAll(entries, { patch: { id: 'moved' }, concurrency: 1 });
    expect([await bulk.result(), keys]).toEqual([{ total: 4, succeeded: 1, failed: 0, skipped: 3 }, ['moved']]);
  });

  test.concurrent(`a discard over a slow link does not run a ${kind} entry whose autoRedrive is used up`, async () => {
    const run = jest.fn(failing('no', { retryable: false }));
    const op = operation({ run, autoRedrive: { every: 20, times: 1 } });
    const app = await serve([op]);
    const topic = await topicWith(numbered(1));
    await bridgeFor(app.client, { topic, operation: op, deadLetterTopic: false, batch: shared && oneBatchOf(1) });
    const [{ id }] = await parked(app.client, 1);
    await until(async () => (await app.letters.get(id)).audit[1]?.outcome, { everyMs: 300 });
    const link = await linkTo(process.env.TEMPORAL_ADDRESS);
    const { deadLetters } = await clientFor({ address: link.address, taskQueue: app.taskQueue });
    link.delayMs = 500;
    await deadLetters.discard(id);
    expect([(await app.letters.get(id)).state, run.mock.calls.length]).toEqual(['discarded', 2]);
  });

  test.concurrent(`a ${kind} entry that is terminated during a patched redrive keeps the patch`, async () => {
    const [ledger, bank] = [new Map(), gate()];
    const run = ({ cents }, { idempotencyKey }) => (ledger.set(idempotencyKey, cents), bank.opened);
    const app = await parkedIn(shared, [1], run, { timeout: '10 min', reconcile: () => undefined });
    const { client, letters, entries } = app;
    const bulk = await letters.redriveAll(entries, { patch: { cents: 400 } });
    await until(() => ledger.size === 1);
    const [{ workflowId }] = await workflowsOf(app, shared ? 'dogged.shared-recovery' : 'dogged.recovery');
    await client.temporal.workflow.getHandle(workflowId).terminate();
    await until(async () => (await letters.collect()).length > 0, { everyMs: 500 });
    const { id } = entries[0];
    expect(await letters.get(id)).toMatchObject({ state: 'parked', input: { cents: 400 }, outcomeUnknown: true });
    expect((await rejectionOf(letters.redrive(id))).code).toBe('busy');
    bank.open('paid');
    await until(() => letters.redrive(id), { everyMs: 300 });
    expect([(await letters.get(id)).state, [...ledger.values()]]).toEqual(['resolved', [400]]);
    await bulk.cancel();
  });
}
