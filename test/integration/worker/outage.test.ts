import { request } from 'dogged/http';
import { until } from 'dogged/testing';
import { listen } from '../../support/http';
import { bridgeFor, drained, events, topicWith } from '../../support/kafka';
import { sharedWorker } from '../../support/shared-worker';
import { collect, failing, operation, park, rejectionOf, serve, unique } from '../../support/temporal';
import { waitsFor } from '../../support/waits';

const { withOperation } = sharedWorker();

test.concurrent(
  '100 runs of five attempts meet a 20 s outage: none is parked, and the service is left alone',
  async () => {
    let [upAtMs, callsWhileDown] = [undefined, 0];
    const url = await listen((_request, response) => {
      const down = Date.now() < (upAtMs ??= Date.now() + 20_000);
      callsWhileDown += Number(down);
      response.writeHead(down ? 503 : 200).end();
    });
    const op = operation({
      retry: { maxAttempts: 5, delay: '500ms' },
      breaker: { openFor: '3s' },
      run: async (_order, context) => (await request(url, {}, context)).status,
    });
    // No breaker can stop calls that are under way when it opens. These, its ten failures and its probes are under 50.
    const { client, letters } = await serve([op], { concurrency: 30 });
    const outcomes = await Promise.all(
      Array.from({ length: 100 }, (_, index) => client.execute(op, { id: String(index) })),
    );
    expect(outcomes.map(({ value }) => value)).toEqual(Array(100).fill(200));
    expect(callsWhileDown).toBeLessThanOrEqual(50);
    expect(await collect(letters.list())).toEqual([]);
  },
);

withOperation(
  'errors that are not retryable leave the breaker closed',
  { breaker: { minCalls: 2, openFor: '1h' }, deadLetter: false, run: failing('declined', { retryable: false }) },
  async ({ client, op, calls }) => {
    for (const id of '1234') await rejectionOf(client.execute(op, { id }));
    expect(calls).toHaveLength(4);
  },
);

withOperation(
  'an inline route pauses instead of making workflows',
  (state) => ({
    retry: { maxAttempts: 5, delay: 10 },
    breaker: { minCalls: 3, openFor: '1s' },
    run: () => state.up || failing()(),
  }),
  async ({ client, op, state, calls, logs }) => {
    const bridge = await bridgeFor(client, {
      topic: await topicWith(events(500)),
      operation: op,
      inline: 1,
      concurrency: 4,
    });
    await until(
      () =>
        logs.filter(({ operation, message }) => operation === op.name && message.includes('breaker open')).length >= 2,
    );
    expect((await bridge.lag())[0].lag).toBeGreaterThan(490);
    expect(calls.length).toBeLessThan(30);
    state.up = true;
    await drained(bridge);
    await until(() => new Set(calls.map(({ key }) => key)).size === 500);
    expect((await client.temporal.workflow.count(`WorkflowType = '${op.name}'`)).count).toBeLessThan(5);
  },
);

test.concurrent('operations share a breaker by name; a held run takes no slot, and maxElapsed ends it', async () => {
  const breaker = { name: unique('bank'), minCalls: 1, openFor: '1h' };
  const run = jest.fn();
  const [opener, sharer, other] = [
    operation({ breaker, run: failing() }),
    operation({ breaker, run, retry: { maxElapsed: '2s' } }),
    operation(),
  ];
  const { client } = await serve([opener, sharer, other], { concurrency: 1 });
  const { id } = await client.start(opener, { id: '1' });
  await waitsFor(client, id, new RegExp(breaker.name));
  expect((await client.execute(other, { id: '1' })).value).toBe('ok');
  expect(await rejectionOf(client.execute(sharer, { id: '1' }))).toMatchObject({
    reason: 'deadline',
    attempts: [],
    cause: { type: 'BreakerOpenError' },
  });
  expect(run).not.toHaveBeenCalled();
});

test.concurrent('a rate limit holds across two workers, over retries, redrives and inline starts', async () => {
  const calledAtMs = [];
  const op = operation({
    rateLimit: { perSecond: 1 },
    retry: { maxAttempts: 2, delay: 1 },
    run: ({ cents }) => (calledAtMs.push(Date.now()), cents ?? failing()()),
  });
  const { client, taskQueue, letters } = await serve([op]);
  await serve([op], { taskQueue });
  // Not from the first call, which a busy worker may make long after Temporal has counted it.
  const startedMs = Date.now();
  const redriven = [...'abcd'].map(async (id) =>
    letters.redrive(await park(client, op, { id }), { patch: { cents: 1 } }),
  );
  const inline = await Promise.all([...'123456'].map((id) => client.execute(op, { id, cents: 1 }, { inline: 1 })));
  await Promise.all(redriven);
  expect(inline.flatMap(({ attempts }) => attempts).filter((attempt) => attempt.inline)).toEqual([]);
  expect(calledAtMs).toHaveLength(18);
  // Temporal allows a first burst of two calls.
  expect(calledAtMs.at(-1) - startedMs).toBeGreaterThan(15_000);
});
