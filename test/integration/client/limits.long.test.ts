// These tests bring Temporal's limits near, so they have servers of their own.
import { until } from 'dogged/testing';
import { stopAtEnd } from '../../support/cleanup';
import { bridgeFor, commitAtStart, drained, events, topicWith } from '../../support/kafka';
import { startSteadyTemporal } from '../../support/steady-temporal';
import { attemptsMade, failing, gate, operation, serve } from '../../support/temporal';
import { throttlingProxy } from '../../support/throttle';
import { keepAsShipped } from '../../support/times';

beforeAll(() => keepAsShipped('callTimeoutMs'));

test.concurrent(
  "past Temporal's cap on waiting calls, execute goes on waiting, on both kinds of connection",
  async () => {
    const { address } = stopAtEnd(await startSteadyTemporal({ dynamicConfig: { 'frontend.namespaceCount': 12 } }));
    const bank = gate();
    const op = operation({ timeout: '5m', run: () => bank.opened });
    const { client, worker, logs } = await serve([op], { address });
    const results = [client, worker.client].flatMap((each, side) =>
      Array.from({ length: 20 }, (_, index) => each.execute(op, { id: `${side}-${index}` })),
    );
    await Promise.race([
      until(() => logs.filter(({ message }) => message.includes('at its limit')).length >= 40, { timeoutMs: 150_000 }),
      ...results,
    ]);
    bank.open('paid');
    expect((await Promise.all(results)).map(({ value }) => value)).toEqual(Array(40).fill('paid'));
  },
);

test.concurrent('at the cap on signals, a run still waits for the one before it', async () => {
  const { address } = stopAtEnd(
    await startSteadyTemporal({ dynamicConfig: { 'history.maximumSignalsPerExecution': 1 } }),
  );
  const [done, bank] = [[], gate()];
  const op = operation({ timeout: '5m', run: async ({ id }) => (id === 'e0' && (await bank.opened), done.push(id)) });
  const { client } = await serve([op], { address });
  const first = await client.start(op, { id: 'e0' });
  await client.retryNow(first.id);
  await bridgeFor(client, {
    topic: await topicWith(events(2).map((record) => ({ ...record, key: 'k' }))),
    operation: op,
    ordering: 'key',
  });
  const second = client.temporal.workflow.getHandle(`${op.name}/e1`);
  await until(async () => done.length > 0 || (await second.describe()).raw.pendingActivities[0].attempt > 2);
  bank.open();
  await until(() => done.length === 2);
  expect(done).toEqual(['e0', 'e1']);
});

test.concurrent(
  'a Describe that is throttled is not taken for "no such run", by the bridge or by an inline start',
  async () => {
    const run = jest.fn(failing());
    const op = operation({ retry: { delay: '1h' }, run });
    const direct = await serve([op]);
    const proxy = await throttlingProxy(process.env.TEMPORAL_ADDRESS, 'DescribeWorkflowExecution');
    const throttled = await serve([op], { taskQueue: direct.taskQueue, address: proxy.address });
    await attemptsMade(direct.client, (await direct.client.start(op, { id: 'e0' })).id, 1);
    const topic = await topicWith(events(1));
    // As a bridge leaves it that has crashed just after handing the event over.
    await commitAtStart(topic, { dogged: 1, until: '1' });

    const starts = [throttled.client, throttled.worker.client].map((client) =>
      client.start(op, { id: 'e0' }, { inline: 1 }).catch(() => undefined),
    );
    const bridge = await bridgeFor(throttled.client, { topic, operation: op, inline: 1 });
    await Promise.all([
      ...starts,
      until(() => throttled.logs.some(({ message }) => message.startsWith('Temporal is failing'))),
    ]);
    proxy.relent();
    await drained(bridge);
    expect(run).toHaveBeenCalledTimes(1);
  },
);
