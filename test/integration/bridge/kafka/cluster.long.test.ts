// These tests stop brokers, so they have three of their own.
import { setTimeout as delay } from 'node:timers/promises';
import { sendRecords, startMonitor } from 'dogged';
import { startKafka, until } from 'dogged/testing';
import { commitLog, isInSync, moveLeaders, wentBack } from '../../../chaos/kafka-admin';
import { stopAtEnd } from '../../../support/cleanup';
import { bridgeFor, committed, drained, events, withAdmin } from '../../../support/kafka';
import { untilCount } from '../../../support/progress';
import { attemptsMade, failing, operation, parked, serve, unique } from '../../../support/temporal';

const done = [];
const positions = [];
const op = operation({
  retry: { delay: '1h' },
  async run({ id }, { attempt, record }) {
    if (id.endsWith('-waits') && attempt === 1) failing()();
    await delay(2);
    done.push(id);
    positions.push(`${record.partition}/${record.offset}`);
  },
});
let cluster, kafka, app;

beforeAll(async () => {
  [cluster, app] = await Promise.all([startKafka({ brokers: 3 }).then(stopAtEnd), serve([op])]);
  kafka = { brokers: cluster.brokers };
});

/** `replicas` lists each partition's brokers, the leader first. */
async function topicOn(replicas, config = {}, topic = unique('topic')) {
  const replicaAssignment = replicas.map((brokers, partition) => ({ partition, replicas: brokers }));
  const configEntries = Object.entries(config).map(([name, value]) => ({ name, value }));
  await withAdmin(
    (admin) => admin.createTopics({ topics: [{ topic, replicaAssignment, configEntries }], waitForLeaders: false }),
    kafka,
  );
  await until(() => withAdmin((admin) => admin.fetchTopicOffsets(topic), kafka));
  return topic;
}

const bridgeOn = (topic, fields = {}) =>
  bridgeFor(app.client, { topic, operation: op, inline: 1, ...fields }, { kafka });
const sizeOf = async (topic) => Number((await withAdmin((admin) => admin.fetchTopicOffsets(topic), kafka))[0].high);

test('when every leader moves and a second bridge joins, nothing runs twice or out of order, and no commit goes back', async () => {
  const topic = await topicOn([0, 1, 2, 3, 4, 5].map((at) => [(at % 3) + 1, ((at + 1) % 3) + 1]));
  const keys = [...'abcdefghijkl'];
  const keyed = (suffix) => keys.map((key) => ({ key, value: JSON.stringify({ id: `${key}-${suffix}` }) }));
  const filler = (wave) => events(300, (index) => ({ id: `filler-${wave}-${index}` }));
  await sendRecords(kafka, topic, [...keyed('waits'), ...filler(0)]);
  const first = await bridgeOn(topic, { ordering: 'key' });
  await drained(first);
  await Promise.all([moveLeaders(cluster.brokers, [topic]), sendRecords(kafka, topic, keyed('second'))]);
  const [second] = await Promise.all([bridgeOn(topic, { ordering: 'key' }), sendRecords(kafka, topic, filler(1))]);
  await until(() => moveLeaders(cluster.brokers, [topic]).then(() => true));
  await sendRecords(kafka, topic, keyed('third'));
  await drained(second);
  for (const key of keys)
    await attemptsMade(app.client, `${op.name}/${key}-waits`, 1).then(({ id }) => app.client.retryNow(id));
  await untilCount(636, () => new Set(done).size);
  await Promise.all([first.stop(), second.stop()]);

  for (const key of keys)
    expect(done.filter((id) => id.startsWith(`${key}-`))).toEqual(
      ['waits', 'second', 'third'].map((step) => `${key}-${step}`),
    );
  // A producer whose leader moves may write a record again, so it is each position that must have run only once.
  expect(positions.filter((position, index) => positions.indexOf(position) !== index)).toEqual([]);
  const commits = await commitLog(cluster.brokers, `${topic}-group`);
  expect([commits.size, wentBack(commits)]).toEqual([6, []]);
});

test("a dead-letter topic gets its source's replicas, and keeps records as long", async () => {
  const topic = await topicOn([[1, 2, 3]], { 'retention.ms': String(90 * 86_400_000), 'min.insync.replicas': '2' });
  await sendRecords(kafka, topic, [{ value: 'not JSON' }]);
  const bridge = await bridgeOn(topic);
  await until(async () => (await sizeOf(`${topic}_dlq`)) === 1);
  await bridge.stop();
  await withAdmin(async (admin) => {
    const { topics } = await admin.fetchTopicMetadata({ topics: [`${topic}_dlq`] });
    const resources = [{ type: 2, name: `${topic}_dlq`, configNames: ['retention.ms', 'min.insync.replicas'] }];
    const { configEntries } = (await admin.describeConfigs({ resources })).resources[0];
    expect(topics[0].partitions[0].replicas).toHaveLength(3);
    expect(configEntries.map(({ configValue }) => configValue).sort()).toEqual(['2', String(90 * 86_400_000)]);
  }, kafka);
});

test('a broker that is down holds up only its own partitions, and that stall is reported', async () => {
  const [healthy, split] = [
    await topicOn([[1, 2]]),
    await topicOn([[1], [3]]),
    await topicOn([[3]], {}, 'someone-elses'),
  ];
  await topicOn([[3]], {}, `${healthy}_dlq`);
  await sendRecords(
    kafka,
    split,
    events(10, (index) => ({ id: `split-${index}` })),
  );
  await until(() => isInSync(cluster.brokers, [healthy]));
  await cluster.nodes[2].stop();

  await sendRecords(kafka, healthy, [{ value: 'not JSON either' }, { value: '{"id":"goes-on"}' }]);
  const [first, stalled] = await Promise.all([bridgeOn(healthy), bridgeOn(split)]);
  await parked(app.client, 2);
  await first.stop();
  await sendRecords(kafka, healthy, [{ value: '{"id":"after-a-rebalance"}' }]);
  const second = await bridgeOn(healthy);
  await until(() => done.includes('after-a-rebalance') && done.filter((id) => id.startsWith('split')).length === 5);
  expect(await second.health()).toMatchObject({ ready: true });

  const { url } = stopAtEnd(await startMonitor({ bridge: stalled, port: 0 }));
  await until(() =>
    app.logs.some(({ level, topic, partition }) => level === 'error' && topic === split && partition === 1),
  );
  expect((await (await fetch(`${url}/readyz`)).json()).bridge.problems).toEqual([
    `Kafka: partition 1 of ${split} is stalled: it has no leader`,
  ]);
  expect(await (await fetch(`${url}/metrics`)).text()).toContain(
    `dogged_partition_stalled{topic="${split}",partition="1",reason="no-leader"} 1`,
  );

  await cluster.nodes[2].start();
  await until(async () => (await sizeOf(`${healthy}_dlq`)) === 1 && (await stalled.health()).ready, {
    timeoutMs: 120_000,
  });
  await until(async () => (await committed(split, kafka)).every(({ offset }) => offset === '5'));
});
