// Topics with many event types, where a group begins, replays and outcome topics.
import { sendRecords } from 'dogged';
import { until } from 'dogged/testing';
import {
  bridgeFor,
  committed,
  countOf,
  drained,
  events,
  kafka,
  kcat,
  readTopic,
  topicWith,
  withAdmin,
} from '../../support/kafka';
import { dogged, project } from '../../support/processes';
import { sharedWorker } from '../../support/shared-worker';
import { failing, gate, operation, parked, rejectionOf, serve, unique } from '../../support/temporal';
import { hasNoOpenRun, hasPassed } from '../../support/waits';

const { withOperation } = sharedWorker();
const typed = (type, id, key) => ({ key, value: JSON.stringify({ type, id }) });
const is =
  (type) =>
  ({ value }) =>
    JSON.parse(value).type === type;
const ids = (calls) => calls.map(({ input }) => input.id);
/** A moment that no record's timestamp shares. */
const now = () =>
  hasPassed(1)
    .then(() => new Date())
    .finally(() => hasPassed(1));

const WAYS = { 'a workflow each': {}, inline: { inline: 1 }, batches: { batch: true } };
for (const [first, second] of [
  ['a workflow each', 'inline'],
  ['inline', 'batches'],
  ['batches', 'a workflow each'],
]) {
  test.concurrent(
    `a refund (${second}) waits for its order's payment (${first}), and other types are skipped`,
    async () => {
      const [done, bank] = [[], { isUp: false, tries: 0 }];
      const pay = operation({
        retry: { maxAttempts: 999, delay: 300, multiplier: 1 },
        run: ({ id }) => (id === 'slow' && ++bank.tries && !bank.isUp ? failing()() : done.push(`paid ${id}`)),
      });
      const refund = operation({ run: ({ id }) => done.push(`refunded ${id}`) });
      const { client } = await serve([pay, refund]);
      const topic = await topicWith([
        typed('paid', 'slow', 'A'),
        typed('viewed', 'x', 'A'),
        typed('refunded', 'slow', 'A'),
        typed('refunded', 'other', 'B'),
        typed('viewed', 'y'),
      ]);
      const routes = [
        { topic, operation: pay, when: is('paid'), ordering: 'key', ...WAYS[first] },
        { topic, operation: refund, when: is('refunded'), ordering: 'key', ...WAYS[second] },
      ];
      const bridge = await bridgeFor(client, routes[0], { routes });
      await drained(bridge);
      await until(() => done.length > 0);
      const { tries } = bank;
      await until(() => bank.tries > tries + 3);
      bank.isUp = true;
      await until(() => done.length === 3);
      expect([done, countOf(bridge, 'skipped')]).toEqual([['refunded other', 'paid slow', 'refunded slow'], 2]);
      expect((await committed(topic))[0].offset).toBe('5');
    },
  );
}

withOperation(
  'a record whose when throws is parked, and the next goes on',
  {},
  async ({ client, op, calls, letters }) => {
    const topic = await topicWith([{ value: 'not JSON' }, typed('paid', 'a')]);
    await drained(await bridgeFor(client, { topic, operation: op, when: is('paid'), inline: 1 }));
    const [{ id }] = await parked(client, 1, { operation: op.name });
    expect([ids(calls), (await letters.get(id)).error.message]).toEqual([['a'], expect.stringContaining('when threw')]);
  },
);

withOperation('a route that could never be reached is refused', {}, async ({ client, op }) => {
  const route = { topic: 'orders', operation: op };
  expect((await rejectionOf(bridgeFor(client, route, { routes: [route, route] }))).message).toMatch(
    /takes every record/,
  );
});

for (const from of ['latest', 'a date']) {
  withOperation(`from ${from}, only a new group passes over old records`, {}, async ({ client, op, calls }) => {
    const topic = await topicWith([typed('', 'old')]);
    const route = { topic, operation: op, inline: 1, from: from === 'latest' ? from : await now() };
    const bridge = await bridgeFor(client, route);
    await until(async () => (await committed(topic))[0].offset === '1');
    await bridge.stop();
    await withAdmin((admin) => admin.createPartitions({ topicPartitions: [{ topic, count: 2 }] }));
    await until(() => withAdmin((admin) => admin.fetchTopicOffsets(topic)).then(({ length }) => length === 2));
    for (const partition of ['0', '1']) await kcat(topic, ['-p', partition], `{"id":"while away ${partition}"}\n`);
    await drained(await bridgeFor(client, route));
    expect(ids(calls).sort()).toEqual(['while away 0', 'while away 1']);
  });
}

withOperation('a key comes from a header, and a record without it is parked', {}, async ({ client, op, calls }) => {
  const topic = await topicWith([typed('', 'bare')]);
  await kcat(topic, ['-H', 'ce_id=evt-1'], '{"id":"a"}\n{"id":"a"}\n');
  const bridge = await bridgeFor(client, { topic, operation: op, key: { header: 'ce_id' } });
  await Promise.all([drained(bridge), parked(client, 1, { operation: op.name }), until(() => calls.length)]);
  expect([calls.map(({ key }) => key), countOf(bridge, 'duplicates')]).toEqual([['evt-1'], 1]);
});

withOperation(
  'a pattern finds topics made later, but not its own dead-letter topics',
  {},
  async ({ client, op, calls }) => {
    const prefix = unique('shop');
    await topicWith([typed('', 'first'), { value: 'not JSON' }], { name: `${prefix}.eu` });
    const bridge = await bridgeFor(
      client,
      { topic: new RegExp(`^${prefix}\\.`), operation: op, inline: 1 },
      { groupId: prefix },
    );
    await readTopic(`${prefix}.eu_dlq`, 1);
    await topicWith([typed('', 'later')], { name: `${prefix}.us` });
    await until(() => calls.length === 2);
    expect([ids(calls), (await bridge.lag()).map(({ topic }) => topic)]).toEqual([
      ['first', 'later'],
      [`${prefix}.eu`, `${prefix}.us`],
    ]);
  },
);

withOperation('a reset by hand runs nothing again, and says so', {}, async ({ client, op, calls, logs }) => {
  const topic = await topicWith(events(3));
  const route = { topic, operation: op, ordering: 'key' };
  const first = await bridgeFor(client, route);
  await until(() => calls.length === 3)
    .then(() => drained(first))
    .then(first.stop);
  await withAdmin((admin) =>
    admin.setOffsets({ groupId: `${topic}-group`, topic, partitions: [{ partition: 0, offset: '0' }] }),
  );
  const second = await bridgeFor(client, route);
  await until(() => countOf(second, 'duplicates') === 3);
  expect([calls.length, logs.filter((line) => line.topic === topic).map(({ message }) => message)]).toEqual([
    3,
    [expect.stringContaining('dogged replay')],
  ]);
});

for (const [way, fields] of Object.entries(WAYS)) {
  withOperation(
    `a replay (${way}) runs its range once under new keys, and leaves the live commit alone`,
    {},
    async ({ client, op, calls }) => {
      const topic = await topicWith([typed('', 'before')]);
      const from = await now();
      await sendRecords(kafka, topic, [typed('', 'within')]);
      const replay = { name: 'fix', from, until: await now() };
      await sendRecords(kafka, topic, [typed('', 'after')]);
      const route = { topic, operation: op, ...fields };
      const live = await bridgeFor(client, route);
      await until(() => calls.length === 3).then(() => drained(live));
      for (let times = 0; times < 2; times++) {
        const again = await bridgeFor(client, { ...route, replay });
        await again.finished.then(again.stop);
      }
      await until(() => calls.length >= 4).then(() => hasNoOpenRun(client, op));
      expect(calls.slice(3).map(({ key }) => key)).toEqual(['within~replay-fix']);
      expect([
        new Set(calls.map(({ idempotencyKey }) => idempotencyKey)).size,
        (await committed(topic))[0].offset,
      ]).toEqual([4, '3']);
    },
  );

  withOperation(
    `each outcome (${way}) is written to the outcome topic`,
    { run: ({ id }) => (id === 'bad' ? failing()() : 7) },
    async ({ client, op, letters }) => {
      const [topic, outcomeTopic] = [
        await topicWith([typed('', 'good', 'G'), typed('', 'bad', 'B')]),
        unique('outcomes'),
      ];
      await bridgeFor(client, { topic, operation: op, outcomeTopic, ...fields });
      await letters.discard((await parked(client, 1, { operation: op.name }))[0].id);
      // Each is told at least once, and a repeat has the same id.
      const told = await until(async () => {
        const all = (await readTopic(outcomeTopic, 3)).map(({ key, value }) => ({
          under: String(key),
          ...JSON.parse(value),
        }));
        const distinct = [...new Map(all.map((outcome) => [outcome.id, outcome])).values()];
        return distinct.length === 3 && distinct;
      });
      expect(told.toSorted((a, b) => a.under.localeCompare(b.under))).toMatchObject([
        { under: 'B', key: 'bad', status: 'parked', reason: 'exhausted' },
        { under: 'B', key: 'bad', status: 'discarded' },
        { under: 'G', key: 'good', status: 'succeeded', value: 7, operation: op.name, input: { id: 'good' } },
      ]);
    },
  );
}

withOperation(
  'dogged replay counts, warns, and goes on after a kill with its first end',
  {},
  async ({ client, op, calls, taskQueue }) => {
    const topic = await topicWith(events(60));
    const cwd = project({
      'dogged.config.js': `
      const input = require('zod').z.object({ id: require('zod').z.string() });
      const operation = require('dogged').defineOperation({ name: '${op.name}', input, key: ({ id }) => id, run() {} });
      module.exports = { taskQueue: '${taskQueue}', groupId: '${topic}', consumer: { sessionTimeout: 3000 }, routes: [{ topic: '${topic}', operation, concurrency: 1 }] };`,
    });
    const replay = (flag) => dogged(['replay', '--name', 'fix', '--from', 'earliest', flag], { cwd });
    expect(await replay('--dry-run').ended).toMatchObject({
      stdout: expect.stringContaining('60 of 60 records'),
      stderr: expect.stringContaining('SIDE EFFECTS WILL BE MADE AGAIN'),
    });
    const killed = replay('--yes');
    await until(() => calls.length >= 5, { everyMs: 5 }).then(() => killed.end('SIGKILL'));
    await sendRecords(kafka, topic, [typed('', 'too late')]);
    expect((await replay('--yes').ended).code).toBe(0);
    await until(() => calls.length >= 60).then(() => hasNoOpenRun(client, op));
    expect([calls.length, new Set(ids(calls)).size]).toEqual([60, 60]);
  },
);

withOperation(
  'dogged replay --operation takes no record that an earlier route takes, however that one names the topic',
  {},
  async ({ client, op, calls, taskQueue }) => {
    const topic = await topicWith([typed('refunded', 'refund'), { value: '{"id":"throws"}' }, typed('paid', 'charge')]);
    const cwd = project({
      'dogged.config.js': `
      const input = require('zod').z.object({ id: require('zod').z.string() });
      const named = (name) => require('dogged').defineOperation({ name, input, key: ({ id }) => id, run() {} });
      const refunds = { topic: /^${topic}$/, operation: named('refund'), when: ({ value }) => JSON.parse(value).type.startsWith('refund') };
      module.exports = { taskQueue: '${taskQueue}', groupId: '${topic}', routes: [refunds, { topic: '${topic}', operation: named('${op.name}') }] };`,
    });
    const flags = ['--name', 'fix', '--from', 'earliest', '--operation', op.name, '--yes'];
    expect((await dogged(['replay', ...flags], { cwd }).ended).code).toBe(0);
    await until(() => ids(calls).includes('charge')).then(() => hasNoOpenRun(client, op));
    expect(ids(calls)).toEqual(['charge']);
    await parked(client, 0, { operation: op.name });
  },
);

const afterTheReplay = gate();
withOperation(
  "the live bridge writes the outcomes of a replay's runs that end after it has stopped",
  { run: () => afterTheReplay.opened },
  async ({ client, op }) => {
    const [topic, outcomeTopic] = [await topicWith(events(1)), unique('outcomes')];
    const route = { topic, operation: op, outcomeTopic };
    const replay = await bridgeFor(client, { ...route, replay: { name: 'fix', from: 'earliest' } });
    await replay.finished.then(replay.stop).then(afterTheReplay.open);
    await bridgeFor(client, { ...route, from: 'latest' });
    expect(JSON.parse((await readTopic(outcomeTopic, 1))[0].value)).toMatchObject({ key: 'e0~replay-fix' });
  },
);

const slow = gate();
withOperation(
  'when a second bridge joins during a slow attempt, the other partitions go on',
  { timeout: '5m', run: ({ id }) => id === 'slow' && slow.opened },
  async ({ client, op, calls }) => {
    const topic = await topicWith([], { partitions: 4 });
    const route = { topic, operation: op, inline: 1 };
    await kcat(topic, ['-p', '0'], '{"id":"slow"}\n');
    await bridgeFor(client, route);
    await until(() => calls.length === 1);
    await bridgeFor(client, route);
    for (const partition of ['1', '2', '3']) await kcat(topic, ['-p', partition], `{"id":"p${partition}"}\n`);
    await until(() => calls.length === 4, { timeoutMs: 30_000 }).finally(slow.open);
    expect(ids(calls).sort()).toEqual(['p1', 'p2', 'p3', 'slow']);
  },
);

withOperation('consumer settings that will not hold are named', {}, async ({ client, op, logs }) => {
  const consumer = {
    fromBeginning: false,
    groupInstanceId: 'a',
    sesionTimeout: 1,
    sessionTimeout: 6000,
    heartbeatInterval: 7000,
  };
  await bridgeFor(client, { topic: await topicWith([]), operation: op }, { consumer });
  expect(logs.flatMap(({ setting }) => setting ?? [])).toEqual([
    'fromBeginning',
    'groupInstanceId',
    'sesionTimeout',
    'heartbeatInterval',
  ]);
});
