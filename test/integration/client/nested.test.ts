import { setTimeout as delay } from 'node:timers/promises';
import { on, retry, retryable } from 'dogged';
import { until } from 'dogged/testing';
import { bridgeFor, events, topicWith } from '../../support/kafka';
import { clientFor, failing, gate, operation, park, parked, rejectionOf, serve, unique } from '../../support/temporal';

function serviceWith(method, options = {}) {
  const service = {};
  return Object.defineProperty(
    service,
    'call',
    retryable({ name: unique('op'), delay: 10, ...options })(service, 'call', { value: method }),
  );
}

test.concurrent.each([
  ['inline', (client, inner, order) => client.execute(inner, order, { inline: 1 })],
  ['as a workflow', (client, inner, order) => client.execute(inner, order)],
  ['with the present time in its input', (client, inner, order) => client.execute(inner, { ...order, at: new Date() })],
  [
    'inline and inside retry, with the present time',
    (client, inner, order) => retry(() => client.execute(inner, { ...order, ms: Date.now() }, { inline: 1 })),
  ],
  ['by name', (client, inner, order) => client.execute(inner.name, order)],
  ['inside retry', (client, inner, order) => retry(() => client.execute(inner, order, { inline: 1 }))],
])(
  'an inner call made %s has one idempotency key over all attempts and a redrive, and one for each outer run',
  async (_how, call) => {
    const keys = new Set();
    const state = { up: false };
    const inner = operation({ key: undefined, run: (_order, { idempotencyKey }) => void keys.add(idempotencyKey) });
    const outer = operation({ run: () => call(client, inner, { id: 'the same' }).then(() => state.up || failing()()) });
    const { client, letters } = await serve([inner, outer]);
    const id = await park(client, outer, { id: 'a' });
    state.up = true;
    await letters.redrive(id);
    expect(keys.size).toBe(1);
    await client.execute(outer, { id: 'b' });
    expect(keys.size).toBe(2);
  },
);

test.concurrent(
  'a @retryable method that keeps failing inside another leaves one dead letter, which the outer redrive resolves',
  async () => {
    const state = { up: false, calls: 0 };
    const inner = serviceWith(async () => (state.calls++, state.up ? 'paid' : failing()()), { maxAttempts: 1 });
    const outer = serviceWith(() => inner.call(900));
    const { client, letters } = await serve([inner, outer]);
    const { deadLetterId } = await rejectionOf(outer.call());
    await parked(client, 2);
    state.up = true;
    expect([(await letters.redrive(deadLetterId)).value, state.calls]).toEqual(['paid', 4]);
    await parked(client, 0);
  },
);

test.concurrent('an inner call that is never parked is tried again, unless its fallback has run', async () => {
  const [calls, fallback] = [[], jest.fn(() => 'paid elsewhere')];
  const fields = { key: undefined, retry: { maxAttempts: 1 }, deadLetter: false };
  const plain = operation({ ...fields, run: () => calls.push('plain') > 2 || failing()() });
  const recovering = operation({
    ...fields,
    run: () => (calls.push('recovering'), failing()()),
    recover: [on(Error, fallback)],
  });
  const outer = operation({
    run: (order) => client.execute(recovering, order, { inline: 1 }).then(() => client.execute(plain, order)),
  });
  const { client } = await serve([plain, recovering, outer]);
  await client.execute(outer, { id: 'a' });
  expect([calls, fallback.mock.calls.length]).toEqual([['recovering', 'plain', 'plain'], 1]);
});

test.concurrent(
  "outer calls that hold all of a worker's slots, or of their own operation's, do not deadlock",
  async () => {
    const inner = operation({ key: undefined });
    const outer = operation({ timeout: '2 min', run: async (order) => (await client.execute(inner, order)).value });
    const down = async ({ id, cents }) =>
      cents === 0 || (await client.execute(recursive, { id: `${id}.`, cents: cents - 1 }, { inline: cents % 2 })).value;
    const recursive = operation({ timeout: '2 min', concurrency: 1, run: down });
    const { client } = await serve([inner, outer, recursive], { concurrency: 2 });
    const outcomes = await Promise.all([
      ...[...'abcdef'].map((id) => client.execute(outer, { id })),
      client.execute(recursive, { id: 'r', cents: 3 }),
    ]);
    expect(outcomes.map(({ attempts }) => attempts.length)).toEqual(Array(7).fill(1));
  },
);

test.concurrent(
  'a worker stops while an outer call waits, and another finishes the run with no attempt spent',
  async () => {
    const seen = [];
    const inner = operation({
      key: undefined,
      retry: { delay: '1h' },
      run: (_order, { key }) => seen.push(key) > 1 || failing()(),
    });
    const caught = jest.fn();
    const outer = operation({
      timeout: '1h',
      retry: { maxAttempts: 1 },
      run: (order) => client.execute(inner, order).then(() => 'paid', caught),
    });
    const { client, worker, taskQueue } = await serve([inner, outer]);
    const { result } = await client.start(outer, { id: 'a' });
    await until(() => seen.length === 1);
    await worker.stop();
    await serve([inner, outer], { taskQueue });
    await client.retryNow(`${inner.name}/${seen[0]}`);
    expect(await result()).toMatchObject({
      value: 'paid',
      attempts: [{ free: true, outcome: 'unknown' }, { attempt: 1 }],
    });
    expect([seen[1], caught.mock.calls]).toEqual([seen[0], []]);
  },
);

test.concurrent('an argument whose class has methods is refused by name; one that is only data works', async () => {
  class Data {
    cents = 5;
  }
  class Money extends Data {
    doubled() {
      return this.cents * 2;
    }
  }
  const service = serviceWith(async (money) => money.cents);
  await clientFor({ operations: [service] });
  expect(await service.call(new Data())).toBe(5);
  expect((await rejectionOf(service.call(new Money()))).message).toMatch(
    /argument 1 is an instance of Money.*without its doubled; pass plain data/,
  );
});

describe('a call that outlasts its timeout', () => {
  const startThree = (options) => (client, op) =>
    Promise.all([...'abc'].map((id) => client.start(op, { id }, options)));
  const route = (settings) => async (client, op) =>
    bridgeFor(client, { topic: await topicWith(events(3)), operation: op, concurrency: 1, ...settings });

  test.concurrent.each([
    ['an operation', { concurrency: 1 }, {}, startThree()],
    ['an operation, inline', { concurrency: 1 }, {}, startThree({ inline: 1 })],
    ['a worker', {}, { concurrency: 1 }, startThree()],
    ['an inline route', {}, {}, route({ inline: 1 })],
    ['a route with batch', {}, {}, route({ batch: true })],
  ])('keeps its slot of %s', async (_title, fields, workerOptions, start) => {
    const calls = { now: 0, most: 0, ended: 0 };
    const run = async () => {
      calls.most = Math.max(calls.most, ++calls.now);
      await delay(1200);
      Object.assign(calls, { now: calls.now - 1, ended: calls.ended + 1 });
    };
    const op = operation({ ...fields, timeout: 100, retry: { maxAttempts: 1 }, run });
    await start((await serve([op], workerOptions)).client, op);
    await until(() => calls.ended === 3);
    expect(calls.most).toBe(1);
  });

  test.concurrent('is reported if it never ends, and the operation goes on', async () => {
    const op = operation({ concurrency: 1, timeout: 100, run: (_order, { attempt }) => attempt > 1 || gate().opened });
    const { client, logs } = await serve([op]);
    expect((await client.execute(op, { id: 'a' })).attempts).toHaveLength(2);
    expect(logs).toContainEqual(
      expect.objectContaining({ level: 'error', message: expect.stringContaining('still running') }),
    );
  });
});
