// One event that can never work stops no other.
import { until } from 'dogged/testing';
import { bridgeFor, commitAtStart, committed, events, topicWith } from '../../support/kafka';
import { untilCount } from '../../support/progress';
import { sharedWorker } from '../../support/shared-worker';
import { supervised } from '../../support/supervised';
import { attemptsMade, collect, failing, operation, Order, parked, serve, unique } from '../../support/temporal';
import { waitsFor } from '../../support/waits';

const { withOperation } = sharedWorker();

// The longest of these parks a hundred workflows.
jest.setTimeout(420_000);

for (const { kind, count, fail, looksLikeAnOutage } of [
  { kind: 'a TypeError', count: 100, fail: (order) => order.missing.field, looksLikeAnOutage: false },
  { kind: 'an error of no known kind', count: 14, fail: failing('bad row'), looksLikeAnOutage: true },
]) {
  for (const inline of [0, 1]) {
    withOperation(
      `with inline ${inline}, events that always fail with ${kind} do not hold the breaker open`,
      (state) => ({
        retry: { maxAttempts: 2, delay: 10 },
        breaker: { minCalls: 4, openFor: '300ms' },
        listeners: [{ onOpen: ({ key }) => (state.begun = new Set(state.begun).add(key)) }],
        run: (order) => (order.cents ? (state.good = (state.good ?? 0) + 1) : fail(order)),
      }),
      async ({ client, op, state }) => {
        const records = events(count + 10, (index) => ({ id: `e${index}`, cents: index < count ? 0 : 1 }));
        const topic = await topicWith(records.slice(0, count));
        await bridgeFor(client, { topic, operation: op, inline, concurrency: 8, deadLetterTopic: false });
        // Workflows begin in any order, and a failure after the last success cannot be told from an outage.
        if (looksLikeAnOutage && inline === 0) await untilCount(count, () => state.begun?.size ?? 0);
        await topicWith(records.slice(count), { name: topic });
        const open = await parked(client, count, { operation: op.name });
        await until(() => state.good === 10);
        expect([...new Set(open.map(({ reason }) => reason))]).toEqual(['exhausted']);
      },
    );
  }
}

for (const batch of [undefined, { size: 4 }]) {
  withOperation(
    `after many crashes, an event that waits to retry holds up no other${batch ? ', with runBatch' : ''}`,
    (state) => {
      const run = ({ id }) => {
        state.seen = [...(state.seen ?? []), id];
        return state.seen.filter((each) => each === id).length > 1 ? 'ok' : failing()();
      };
      return {
        retry: { delay: 200 },
        run,
        ...(batch && { runBatch: (items) => items.map(({ input }) => run(input)) }),
      };
    },
    async ({ client, op, state }) => {
      const topic = await topicWith(events(8));
      // So many that events run one at a time for over an hour.
      await commitAtStart(topic, { dogged: 1, begun: '8', crashes: 6 });
      await bridgeFor(client, { topic, operation: op, inline: 2, concurrency: 2, batch });
      await until(async () => (await committed(topic))[0].offset === '8');
      expect(state.seen).toHaveLength(16);
    },
  );
}

test.concurrent('an inline event that ends the process is parked in doubt, and the rest go on', async () => {
  const op = operation();
  const { client, taskQueue, letters } = await serve([op]);
  const TOPIC = await topicWith(events(40));
  const variables = { TOPIC, OPERATION: op.name, DOGGED_TASK_QUEUE: taskQueue };
  const calls = await supervised('bridge', variables, async () => (await committed(TOPIC))[0].offset === '40');
  const [{ id }] = await parked(client, 1);
  expect(await letters.get(id)).toMatchObject({
    key: 'e7',
    reason: 'exhausted',
    outcomeUnknown: true,
    attempts: { length: 3 },
  });
  // It crashes twice alone. Before that it does so once in company, or twice if a busy machine outlasts the first search.
  const crashesInCompany = calls.get('e7') - 2;
  expect([1, 2]).toContain(crashesInCompany);
  const calledTooOften = [...calls].filter(([key, count]) => key !== 'e7' && count > crashesInCompany + 1);
  expect([calls.size, calledTooOften]).toEqual([40, []]);
});

test.concurrent('an inline event that ends the process only on its retry is parked too', async () => {
  const op = operation();
  const { client, taskQueue } = await serve([op]);
  const TOPIC = await topicWith(events(10));
  const variables = { TOPIC, OPERATION: op.name, DOGGED_TASK_QUEUE: taskQueue, FATAL_ATTEMPT: '2' };
  await supervised('bridge', variables, async () => (await committed(TOPIC))[0].offset === '10');
  expect(await parked(client, 1)).toMatchObject([{ key: 'e7', reason: 'exhausted' }]);
});

test.concurrent.each([
  ["fails the worker's older schema", async () => undefined],
  ['is terminated', (client, id) => client.temporal.workflow.getHandle(id).terminate()],
])('while the first of a key retries and the second %s, the third still waits', async (how, interfere) => {
  const done = [];
  const fields = {
    name: unique('op'),
    retry: { delay: '1h' },
    run: ({ id }, { attempt }) => (id === 'e0' && attempt === 1 ? failing()() : done.push(id)),
  };
  const { client } = await serve([operation({ ...fields, input: Order.refine(({ id }) => id !== 'e1') })]);
  const route = {
    topic: await topicWith(events(2).map((record) => ({ ...record, key: 'k' }))),
    operation: operation(fields),
    ordering: 'key',
    inline: 1,
  };
  await bridgeFor(client, route);
  await waitsFor(client, `${fields.name}/e1`, /e0/);
  await interfere(client, `${fields.name}/e1`);
  await topicWith([{ key: 'k', value: '{"id":"e2"}' }], { name: route.topic });
  await waitsFor(client, `${fields.name}/e2`, /same Kafka key/);
  await client.retryNow((await attemptsMade(client, `${fields.name}/e0`, 1)).id);
  await until(() => done.length === 2);
  expect(done).toEqual(['e0', 'e2']);
  expect((await collect(client.deadLetters.list())).length).toBeLessThanOrEqual(how === 'is terminated' ? 0 : 1);
});
