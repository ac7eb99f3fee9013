import { on, startBridge } from 'dogged';
import { until } from 'dogged/testing';
import { batched, batchesEnded, numbered, oneBatchOf, workflowsOf } from '../../../support/batches';
import { bridgeFor, committed, drained, kafka, topicWith } from '../../../support/kafka';
import {
  BankError,
  clientFor,
  failing,
  operation,
  parked,
  rejectionOf,
  serve,
  unique,
} from '../../../support/temporal';

test.concurrent('with inline: 0 events are durable before any attempt, in one workflow', async () => {
  const calls = [];
  const op = operation({ run: ({ id }) => calls.push(id) });
  const [taskQueue, topic] = [unique('queue'), await topicWith(numbered(300))];
  const bridge = await bridgeFor(await clientFor({ taskQueue }), { topic, operation: op, batch: oneBatchOf(300) });
  await drained(bridge);
  expect(calls).toEqual([]);
  const batches = await batchesEnded({ ...(await serve([op], { taskQueue })), bridge });
  expect([batches.length, new Set(calls).size, calls.length]).toEqual([1, 300, 300]);
});

test.concurrent('no offset is committed while its batch is only gathered', async () => {
  let decoded = 0;
  const decode = (value) => (decoded++, JSON.parse(value));
  const app = await batched({}, numbered(10), { decode, batch: { wait: '1 min' } });
  await until(() => decoded >= 10);
  await until(async () => (await committed(app.topic))[0].offset === '0');
  await app.bridge.stop();
  expect((await committed(app.topic))[0].offset).toBe('10');
});

test.concurrent('a retry calls only what has failed, under a retry policy with the numbers', async () => {
  const calls = [];
  const app = await batched(
    {
      retry: { maxAttempts: 4, delay: 100, multiplier: 3, maxDelay: '5s' },
      run: ({ id, cents }, { attempt }) => calls.push(`${id} ${attempt}`) && attempt <= cents && failing()(),
    },
    numbered(3),
    { batch: oneBatchOf(3) },
  );
  const [{ workflowId }] = await batchesEnded(app);
  expect(calls).toEqual(['e0 1', 'e1 1', 'e2 1', 'e1 2', 'e2 2', 'e2 3']);
  const handle = app.client.temporal.workflow.getHandle(workflowId);
  const scheduled = (await handle.fetchHistory()).events.flatMap((e) => e.activityTaskScheduledEventAttributes ?? []);
  expect(scheduled).toMatchObject([{ retryPolicy: { maximumAttempts: 4, backoffCoefficient: 3 } }]);
  expect(Number(scheduled[0].retryPolicy.maximumInterval.seconds)).toBe(5);
  const { currentDetails } = await handle.query('__temporal_workflow_metadata');
  expect(currentDetails).toMatch(new RegExp(`${app.topic}: partition 0 at 0 to 2.*3 succeeded, 0 failed`, 's'));
});

test.concurrent('with inline: 1 only the failures share a workflow, with the same idempotency keys', async () => {
  const keys = new Map();
  const calledAtMs = [];
  const run = ({ id, cents }, { attempt, idempotencyKey }) => {
    keys.set(id, [...(keys.get(id) ?? []), idempotencyKey]);
    calledAtMs.push(Date.now());
    return cents % 100 === 0 && attempt === 1 && failing()();
  };
  const app = await batched({ run }, numbered(1000), { inline: 1, batch: oneBatchOf(10) });
  expect((await batchesEnded(app)).map(({ memo }) => memo.dogged.events)).toEqual([10]);
  await app.client.execute(app.op, { id: 'e100', cents: 1 });
  expect([keys.get('e1').length, keys.get('e100').length, new Set(keys.get('e100')).size]).toEqual([1, 3, 1]);
  const counts = app.logs.filter(({ message }) => message === 'attempt failed').map(({ count }) => count);
  expect(counts.reduce((sum, count) => sum + count)).toBe(10);
  // The bridge also writes what it has each second, so each second of the 1,000 inline calls may add a line.
  const inlineSeconds = Math.floor((calledAtMs[999] - calledAtMs[0]) / 1000);
  expect(counts.length).toBeLessThan(3 + inlineSeconds);
});

test.concurrent(
  'lists, hints, recover, reconcile, deadLetter, listeners and onParked hold for each event',
  async () => {
    class Refused extends Error {}
    class Soft extends Error {}
    const [calls, closed, told] = [[], {}, []];
    const errors = [
      undefined,
      new Refused('no'),
      new Soft('soft'),
      Object.assign(new BankError('no reply'), { outcome: 'unknown' }),
      new BankError('hopeless'),
      new BankError('drop it'),
    ];
    const app = await batched(
      {
        retry: { maxAttempts: 2, delay: 10, noRetryFor: [Refused] },
        run: ({ id, cents }) => calls.push(id) && errors[cents] && Promise.reject(errors[cents]),
        hints: ({ message }) => (message === 'hopeless' ? { retryable: false } : undefined),
        reconcile: () => ({ value: 'found' }),
        recover: [on(Soft, () => 'fallback')],
        deadLetter: ({ message }) => message !== 'drop it',
        listeners: [{ onClose: ({ key, status }) => (closed[key] = status) }],
        onParked: ({ key }) => told.push(key),
      },
      numbered(6),
    );
    await batchesEnded(app);
    expect(calls.sort()).toEqual(['e0', 'e1', 'e2', 'e2', 'e3', 'e4', 'e5', 'e5']);
    expect(closed).toEqual({
      e0: 'succeeded',
      e1: 'failed',
      e2: 'recovered',
      e3: 'succeeded',
      e4: 'failed',
      e5: 'failed',
    });
    expect((await parked(app.client, 3)).map(({ key, reason }) => `${key} ${reason}`).sort()).toEqual([
      'e1 non-retryable',
      'e2 exhausted',
      'e4 non-retryable',
    ]);
    expect([...new Set(told)].sort()).toEqual(['e1', 'e2', 'e4']);
  },
);

test.concurrent('an open breaker holds a batch back, and its events spend no attempts', async () => {
  const state = { up: false, done: new Set() };
  const app = await batched(
    {
      retry: { maxAttempts: 2, delay: 10 },
      breaker: { minCalls: 3, openFor: '300ms' },
      run: ({ id }) => (state.up ? state.done.add(id) : failing('down', { code: 'ECONNREFUSED' })()),
    },
    numbered(50),
  );
  await until(() => app.logs.filter(({ message }) => /with the breaker open/.test(message)).length >= 3);
  state.up = true;
  await batchesEnded(app);
  expect([state.done.size, await workflowsOf(app, 'dogged.shared-recovery')]).toEqual([50, []]);
});

for (const inline of [0, 1]) {
  for (const way of ['run', 'runBatch']) {
    test.concurrent(`order holds for each key, across batches, with inline: ${inline} and ${way}`, async () => {
      const done = [];
      const save = async ({ cents }, { attempt }) => (cents % 7 === 0 && attempt < 3 ? failing()() : done.push(cents));
      const runBatch = (items) => Promise.allSettled(items.map((item) => save(item.input, item)));
      const records = numbered(60).map((record, index) => ({ ...record, key: `k${index % 4}` }));
      const fields = way === 'run' ? { run: save } : { run: undefined, runBatch };
      await batched(fields, records, { inline, ordering: 'key', batch: { size: 16 } });
      await until(() => done.length === 60, { timeoutMs: 120_000 });
      for (const key of [0, 1, 2, 3]) {
        const own = done.filter((cents) => cents % 4 === key);
        expect(own).toEqual(own.toSorted((a, b) => a - b));
      }
    });
  }
}

test.concurrent('a batch that was terminated is collected, and its events are parked in doubt', async () => {
  const app = await batched({ retry: { delay: '1h' }, run: failing() }, numbered(5), {
    batch: oneBatchOf(5),
  });
  await until(() => app.logs.some(({ message }) => message === 'attempt failed'));
  const { workflowId } = await until(async () => (await workflowsOf(app, 'dogged.batch'))[0]);
  await app.client.temporal.workflow.getHandle(workflowId).terminate();
  await until(async () => (await app.letters.collect()).length > 0, { everyMs: 500 });
  const [{ id }] = await parked(app.client, 5);
  expect(await app.letters.get(id)).toMatchObject({ reason: 'terminated', outcomeUnknown: true });
});

test.concurrent.each([
  [{ rateLimit: { perSecond: 5 } }, true, /batch cannot go with the rateLimit/],
  [{ tenant: () => 'a' }, true, /batch cannot go with the tenant/],
  [{}, { size: 5001 }, /batch.size is 5001/],
  [{}, { wiat: 1 }, /no field "wiat"/],
])('%j with batch: %j is refused at the start', async (fields, batch, message) => {
  const routes = [{ topic: 'any', operation: operation(fields), batch }];
  const refused = await rejectionOf(startBridge({ client: await clientFor({}), kafka, groupId: 'any', routes }));
  expect(refused.message).toMatch(message);
});
