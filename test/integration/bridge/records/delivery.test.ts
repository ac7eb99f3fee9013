import { setTimeout as delay } from 'node:timers/promises';
import { sendRecords, startBridge } from 'dogged';
import { freePort, until } from 'dogged/testing';
import { bridgeFor, committed, drained, events, kafka, topicWith, withAdmin } from '../../../support/kafka';
import { sharedWorker } from '../../../support/shared-worker';
import { attemptsMade, failing, gate, operation, parked, rejectionOf, serve } from '../../../support/temporal';

const { withOperation } = sharedWorker();
const keysOf = (calls) => calls.map(({ key }) => key);
const rewind = (topic) =>
  withAdmin((admin) => admin.resetOffsets({ groupId: `${topic}-group`, topic, earliest: true }));

withOperation(
  'each event becomes a workflow, which a redelivery joins; another group or a recreated topic is another event',
  { key: undefined },
  async ({ client, op, calls }) => {
    const topic = await topicWith(events(3));
    const consume = async (options) => {
      const bridge = await bridgeFor(client, { topic, operation: op }, options);
      await drained(bridge);
      await bridge.stop();
    };
    await consume();
    await until(() => calls.length === 3);
    await until(async () => (await client.status(`${op.name}/${calls[0].key}`)).state === 'succeeded');
    await rewind(topic);
    await consume();
    await consume({ groupId: `${topic}-other` });
    await withAdmin((admin) => admin.deleteTopics({ topics: [topic] }));
    await until(() => withAdmin(async (admin) => !(await admin.listTopics()).includes(topic)));
    await topicWith(events(3), { name: topic });
    await consume();
    await until(() => new Set(keysOf(calls)).size === 9);
    expect(calls).toHaveLength(9);
  },
);

withOperation(
  'the same business key with other content is parked beside the first',
  {},
  async ({ client, op, calls, letters }) => {
    const topic = await topicWith(events(3, (index) => ({ id: '1', cents: index === 2 ? 9 : 5 })));
    await bridgeFor(client, { topic, operation: op, concurrency: 1 });
    const [{ id }] = await parked(client, 1, { operation: op.name });
    expect(await letters.get(id)).toMatchObject({
      reason: 'conflict',
      input: { cents: 9 },
      conflictsWith: `${op.name}/1`,
    });
    expect((await rejectionOf(letters.redrive(id))).code).toBe('conflict');
    await letters.redrive(id, { patch: { id: '2' } });
    expect(calls.map(({ input }) => input)).toEqual([
      { id: '1', cents: 5 },
      { id: '2', cents: 9 },
    ]);
  },
);

withOperation(
  'concurrency, not the number of partitions, limits a route',
  (state) => ({ run: () => (state.gate ??= gate()).opened }),
  async ({ client, op, calls, state }) => {
    const topic = await topicWith(events(100));
    const bridge = await bridgeFor(client, { topic, operation: op, inline: 1, concurrency: 40 });
    await until(() => calls.length >= 40);
    expect([(await bridge.lag())[0].lag, calls.length]).toEqual([100, 40]);
    state.gate.open();
    await drained(bridge);
    expect(calls).toHaveLength(100);
  },
);

withOperation(
  'no offset passes an event that is still running, and stop() finishes it',
  (state) => ({ run: ({ id }) => id === 'e5' && (state.gate = gate()).opened }),
  async ({ client, op, calls, state }) => {
    const topic = await topicWith(events(50));
    const bridge = await bridgeFor(client, { topic, operation: op, inline: 1 });
    await until(async () => calls.length === 50 && (await committed(topic))[0].offset === '5');
    const stopped = bridge.stop();
    expect((await committed(topic))[0].offset).toBe('5');
    state.gate.open();
    await stopped;
    expect((await committed(topic))[0].offset).toBe('50');
  },
);

withOperation(
  'stop() in mid-batch loses and repeats nothing',
  { run: () => delay(5) },
  async ({ client, op, calls }) => {
    const route = { topic: await topicWith(events(1500), { partitions: 3 }), operation: op, inline: 1, concurrency: 4 };
    const first = await bridgeFor(client, route);
    await until(() => calls.length > 20, { everyMs: 5 });
    await first.stop();
    expect(calls.length).toBeLessThan(1500);
    // A clean stop leaves no event in doubt.
    expect((await committed(route.topic)).filter(({ metadata }) => /until|begun/.test(metadata))).toEqual([]);
    await drained(await bridgeFor(client, route));
    expect([calls.length, new Set(keysOf(calls)).size]).toEqual([1500, 1500]);
  },
);

withOperation(
  'a rebalance between two bridges loses and repeats nothing',
  (state) => ({ run: () => delay(state.hurry ? 0 : 50) }),
  async ({ client, op, calls, state }) => {
    const topic = await topicWith(events(6000), { partitions: 4 });
    const readers = new Set();
    const route = (name) => ({
      topic,
      operation: op,
      inline: 1,
      concurrency: 4,
      decode: (value) => (readers.add(name), JSON.parse(value)),
    });
    const first = await bridgeFor(client, route('first'));
    await until(() => calls.length > 20);
    const second = await bridgeFor(client, route('second'));
    await until(() => readers.has('second'));
    await first.stop();
    state.hurry = true;
    await drained(second);
    expect([calls.length, new Set(keysOf(calls)).size]).toEqual([6000, 6000]);
  },
);

withOperation(
  'a handler slower than the session timeout keeps its place in the group',
  (state) => ({ run: () => (state.slow ??= delay(9000)) }),
  async ({ client, op, calls, logs }) => {
    const topic = await topicWith(events(5000));
    const bridge = await bridgeFor(
      client,
      { topic, operation: op, inline: 1, concurrency: 2 },
      { consumer: { sessionTimeout: 6000 } },
    );
    const member = async () =>
      (await withAdmin((admin) => admin.describeGroups([`${topic}-group`]))).groups[0].members[0].memberId;
    const before = await member();
    await drained(bridge);
    expect([calls.length, await member()]).toEqual([5000, before]);
    expect(logs.filter(({ groupId }) => groupId === `${topic}-group`)).toEqual([]);
  },
);

for (const inline of [0, 1]) {
  withOperation(
    `with inline ${inline}, a key's order holds across a long wait and a restart, while other keys go on`,
    (state) => ({
      retry: { delay: '1h' },
      run: ({ id }, { attempt }) => (id === 'a1' && attempt === 1 ? failing()() : (state.done ??= []).push(id)),
    }),
    async ({ client, op, state }) => {
      const keyed = (...ids) => ids.map((id) => ({ key: id[0] === 'n' ? null : id[0], value: JSON.stringify({ id }) }));
      const route = {
        topic: await topicWith(keyed('a1', 'a2', 'b1', 'n1', 'b2')),
        operation: op,
        inline,
        ordering: 'key',
      };
      const first = await bridgeFor(client, route);
      await drained(first);
      await first.stop();
      await sendRecords(kafka, route.topic, keyed('a3', 'b3', 'n2'));
      await drained(await bridgeFor(client, route));
      await until(() => state.done?.length >= 5);
      await attemptsMade(client, `${op.name}/a1`, 1);
      expect(state.done.filter((id) => id[0] !== 'n')).toEqual(['b1', 'b2', 'b3']);
      await client.retryNow(`${op.name}/a1`);
      await sendRecords(kafka, route.topic, keyed('a4'));
      await until(() => state.done.length === 9);
      expect(state.done.slice(5)).toEqual(['a1', 'a2', 'a3', 'a4']);
    },
  );
}

withOperation(
  'order holds through retries, a parked event and a rebalance',
  (state) => ({
    retry: { delay: 200 },
    run({ id, cents }, { attempt }) {
      if (id === 'k0-3' || (cents % 5 === 1 && attempt === 1)) failing()();
      ((state.done ??= {})[id.slice(0, 2)] ??= []).push(cents);
    },
  }),
  async ({ client, op, state }) => {
    const records = (from) =>
      Array.from({ length: 18 }, (_, index) => {
        const [key, cents] = [`k${index % 3}`, from + Math.floor(index / 3)];
        return { key, value: JSON.stringify({ id: `${key}-${cents}`, cents }) };
      });
    const route = { topic: await topicWith(records(0), { partitions: 4 }), operation: op, inline: 1, ordering: 'key' };
    await bridgeFor(client, route);
    await Promise.all([bridgeFor(client, route), sendRecords(kafka, route.topic, records(6))]);
    await until(() => Object.values(state.done).flat().length === 35, { timeoutMs: 120_000 });
    const all = [...Array(12).keys()];
    expect(state.done).toEqual({ k0: all.filter((cents) => cents !== 3), k1: all, k2: all });
  },
);

withOperation(
  'a SASL listener takes the right password, and a wrong one fails loudly',
  {},
  async ({ client, op, calls }) => {
    const route = { topic: await topicWith(events(2)), operation: op, inline: 1 };
    const login = (password) => ({
      kafka: { brokers: [process.env.TEST_SASL_BROKER], sasl: { mechanism: 'plain', username: 'shop', password } },
    });
    expect((await rejectionOf(bridgeFor(client, route, login('wrong')))).message).toMatch(
      /Authentication failed.*Check kafka.sasl/,
    );
    await drained(await bridgeFor(client, route, login('right-password')));
    expect(calls).toHaveLength(2);
  },
);

withOperation('a bridge that cannot go on says why', {}, async ({ client, op }) => {
  const topic = await topicWith([]);
  const refusal = async (route, options) =>
    (await rejectionOf(bridgeFor(client, { topic, operation: op, ...route }, options))).message;
  expect(await refusal({ topic: 'absent' })).toContain('has no topic "absent"');
  expect(await refusal({ deadLetterTopic: topic })).toContain('would consume its own dead-letter topic');
  expect(await refusal({ inline: -1 })).toContain('routes[0].inline is -1');
  const address = `127.0.0.1:${await freePort()}`;
  expect(await refusal({}, { kafka: { brokers: [address], retry: { retries: 0 } } })).toContain(
    `Cannot connect to Kafka at ${address}`,
  );

  const bridge = await startBridge({ client, kafka, groupId: topic, routes: [{ topic, operation: op }] });
  const failure = rejectionOf(bridge.done);
  await withAdmin((admin) => admin.deleteTopics({ topics: [topic] }));
  expect((await failure).message).toContain(`has no topic "${topic}"`);
  expect((await bridge.health()).alive).toBe(false);
});

test('past 100 a second, the failed inline attempts of a storm share log lines, and none goes uncounted', async () => {
  const op = operation({
    retry: { maxAttempts: 2, delay: 1 },
    run: ({ id }, { attempt }) => (attempt === 1 ? failing(`order ${id} met an outage`)() : 'ok'),
  });
  const { client, logs } = await serve([op]);
  const bridge = await bridgeFor(client, { topic: await topicWith(events(3000)), operation: op, inline: 2 });
  await drained(bridge).then(bridge.stop);
  const lines = logs.filter(({ message }) => message === 'attempt failed');
  expect([lines.reduce((sum, { count = 1 }) => sum + count, 0), lines.length < 1500, lines[0].count]).toEqual([
    3000,
    true,
    undefined,
  ]);
});
