// What the table cannot show with one event: an event among others obeys the rules of a run alone.
import { setTimeout as delay } from 'node:timers/promises';
import { until } from 'dogged/testing';
import { batched, batchesEnded, gauged, numbered, oneBatchOf, workflowsOf } from '../../support/batches';
import { bridgeFor, drained, topicWith } from '../../support/kafka';
import { untilCount } from '../../support/progress';
import { failing, gate, operation, parked, serve } from '../../support/temporal';
import { hasPassed, pauseHasTakenHold } from '../../support/waits';

const once = { maxAttempts: 1 };
const descending = (a, b) => b.input.cents - a.input.cents;
const openBatches = async (app, count) => {
  await untilCount(count, async () => (await workflowsOf(app, 'dogged.batch')).length, { everyMs: 300 });
  return (await workflowsOf(app, 'dogged.batch')).map(({ workflowId }) => workflowId).sort();
};

const HABITS = {
  'sorts its list': [(items, save) => items.sort(descending).map(save), 10],
  'reads its list, and then sorts it': [(items, save) => (items.map(String), items.sort(descending).map(save)), 12],
  'sorts its list after the calls': [(items, save) => [items.map(save), items.sort(descending)][0], 12],
  'empties its list from the end': [(items, save) => [...items].map(() => save(items.pop())), 20],
};

for (const inline of [0, 1]) {
  test.concurrent.each(Object.keys(HABITS))(
    `a runBatch that %s loses nothing, with inline: ${inline}`,
    async (habit) => {
      const [handle, expectedCalls] = HABITS[habit];
      const calls = [];
      const save = async ({ key }) => calls.push(key) && key === 'e2' && failing()();
      const runBatch = (items) => Promise.allSettled(handle(items, save));
      const app = await batched({ run: undefined, runBatch, retry: once }, numbered(10), {
        inline,
        batch: oneBatchOf(10),
      });
      await until(() => calls.length === expectedCalls);
      await app.bridge.stop();
      expect(await parked(app.client, 1)).toMatchObject([{ key: 'e2' }]);
      expect([new Set(calls).size, calls.length]).toEqual([10, expectedCalls]);
    },
  );
}

test.concurrent('a cancelled batch begins no more calls, and only those under way are in doubt', async () => {
  const called = [];
  const run = ({ id }, { signal }) => (called.push(id), delay(600_000, undefined, { signal }));
  const app = await batched({ run, timeout: '10 min' }, numbered(20), { concurrency: 2, batch: oneBatchOf(20) });
  await until(() => called.length === 2);
  await app.client.cancel((await openBatches(app, 1))[0]);
  const letters = await Promise.all(
    (await parked(app.client, 20, { reason: 'cancelled' })).map(({ id }) => app.letters.get(id)),
  );
  expect(called).toEqual(['e0', 'e1']);
  expect(letters.flatMap(({ key, outcomeUnknown }) => (outcomeUnknown ? key : [])).sort()).toEqual(called);
});

test.concurrent.each(['cancel', 'terminate'])(
  "a %s of a key's second batch does not let the third overtake the first",
  async (how) => {
    const [done, first] = [[], gate()];
    const run = async ({ id }) => done.push(id === 'e0' ? await first.opened.then(() => id) : id);
    const records = numbered(3).map((record) => ({ ...record, key: 'k' }));
    const app = await batched({ run, timeout: '10 min' }, records, { ordering: 'key', batch: { size: 1 } });
    const [, second, third] = await openBatches(app, 3);
    await app.client.temporal.workflow.getHandle(second)[how]();
    const looks = async () => (await app.client.temporal.workflow.getHandle(third).describe()).historyLength;
    const before = await looks();
    await until(async () => done.length > 0 || (await looks()) > before + 25, { everyMs: 300 });
    first.open();
    await until(() => done.length === 2);
    expect(done).toEqual(['e0', 'e2']);
  },
);

test.concurrent.each([false, true])('a record is decoded once, with batch: %s', async (batch) => {
  let decodes = 0;
  const decode = (value) => (++decodes === 1 ? JSON.parse(value) : failing('the registry is down')());
  const attempts = [];
  const op = operation({ run: (_order, { attempt }) => attempts.push(attempt) < 3 && failing()() });
  const [{ client }, topic] = await Promise.all([serve([op]), topicWith(numbered(1))]);
  await drained(await bridgeFor(client, { topic, operation: op, inline: 2, decode, batch }));
  await until(() => attempts.length === 3);
  expect([attempts, decodes]).toEqual([[1, 2, 3], 1]);
});

test.concurrent("a route's concurrency holds over all its batches", async () => {
  const run = gauged(8, 100);
  await batchesEnded(await batched({ run }, numbered(200), { concurrency: 8, batch: oneBatchOf(10) }));
  expect(run.peak).toBe(8);
});

/** Every list is refused, slowly, so halving 64 items would take 127 calls. */
async function halving(inline) {
  const calls = [];
  const runBatch = (items) => (calls.push(items.length), delay(200).then(failing('a bad row')));
  const app = await batched({ run: undefined, runBatch, retry: once }, numbered(64), { inline, batch: oneBatchOf(64) });
  await until(() => calls.length >= 2);
  return { ...app, calls };
}

test.concurrent.each([0, 1])('a pause stops the halving of a list, with inline: %i', async (inline) => {
  const { client, op, calls } = await halving(inline);
  await client.pause(op);
  await pauseHasTakenHold();
  const { length } = calls;
  // Time for several more calls, if there were any.
  await hasPassed(1500);
  expect([calls.length, length < 100]).toEqual([length, true]);
  await client.resume(op);
  await until(() => calls.length > length);
});

test.concurrent.each([
  ['worker', 0],
  ['bridge', 1],
])('a %s that stops begins no more halves, and no event is lost', async (which, inline) => {
  const app = await halving(inline);
  const stopped = app[which].stop();
  const { length } = app.calls;
  await stopped;
  // After a bridge's stop, the worker goes on with what is left as one list.
  const rest = app.calls.slice(length);
  expect(which === 'worker' ? rest : rest.filter((size, index) => index === 0 && size < 32)).toEqual([]);
  if (which === 'worker') await serve([app.op], { taskQueue: app.taskQueue });
  await parked(app.client, 64);
});

test.concurrent('to a breaker, a call of runBatch is one call', async () => {
  const sizes = [];
  const runBatch = (items) => sizes.push(items.length) === 1 && failing('down', { code: 'ECONNREFUSED' })();
  const fields = { run: undefined, runBatch, breaker: { minCalls: 10, openFor: '1h' } };
  await batchesEnded(await batched(fields, numbered(100), { batch: oneBatchOf(100) }));
  expect(sizes).toEqual([100, 100]);
});

test.concurrent('with many causes and a slow onParked, the batch ends and each notice comes once', async () => {
  const told = [];
  const word = (number) => [...String(number)].map((digit) => 'abcdefghij'[digit]).join('');
  const run = ({ cents }) => failing(`cause ${word(cents)}`)();
  const onParked = ({ key }) => delay(3000).then(() => told.push(key));
  const app = await batched({ run, onParked, retry: once }, numbered(170), {
    batch: oneBatchOf(170),
    deadLetterTopic: false,
  });
  await batchesEnded(app);
  await until(async () => (await workflowsOf(app, 'dogged.publish'))[0]?.status.name === 'COMPLETED', {
    everyMs: 500,
    timeoutMs: 150_000,
  });
  expect([told.length, new Set(told).size]).toEqual([170, 170]);
});
