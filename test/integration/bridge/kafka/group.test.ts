// Which bridge of a group reads what.
import { sendRecords } from 'dogged';
import { until } from 'dogged/testing';
import { Kafka, logLevel } from 'kafkajs';
import { atEnd } from '../../../support/cleanup';
import { bridgeFor, drained, events, kafka, through, topicWith, withAdmin } from '../../../support/kafka';
import { sharedWorker } from '../../../support/shared-worker';
import { linkTo } from '../../../support/slow-link';
import { gate, unique } from '../../../support/temporal';

const { withOperation } = sharedWorker();
const named = (prefix) => events(8, (index) => ({ id: `${prefix}-${index}` }));
const twoTopics = () => Promise.all([1, 2].map(() => topicWith([], { partitions: 4 })));
const stateOf = async (groupId) => (await withAdmin((admin) => admin.describeGroups([groupId]))).groups[0];
const memberCount = async (groupId) => {
  const { state, members } = await stateOf(groupId);
  return state === 'Stable' ? members.length : 0;
};

withOperation(
  'bridges of one group with different routes read every partition between them',
  {},
  async ({ client, op, calls }) => {
    const [topics, groupId] = [await twoTopics(), unique('group')];
    const routes = topics.map((topic) => ({ topic, operation: op, inline: 1 }));
    for (const own of [[routes[0]], routes, [routes[1]]]) await bridgeFor(client, routes[0], { groupId, routes: own });
    for (const topic of topics) await sendRecords(kafka, topic, named(topic));
    await until(() => calls.length >= 16);
    expect(new Set(calls.map(({ key }) => key)).size).toBe(calls.length);
  },
);

/** Joins kafkajs's own consumer to a group, and gives the list of what it reads. */
async function plainConsumer(groupId, topic) {
  const read = [];
  const settings = { groupId, maxWaitTimeInMs: 100, heartbeatInterval: 300 };
  const consumer = new Kafka({ ...kafka, logLevel: logLevel.NOTHING }).consumer(settings);
  atEnd(() => consumer.disconnect());
  await consumer.subscribe({ topic, fromBeginning: true });
  await consumer.run({ eachMessage: async ({ message }) => void read.push(JSON.parse(message.value).id) });
  return read;
}

withOperation("a consumer that strays into a bridge's group is given nothing", {}, async ({ client, op, calls }) => {
  const topic = await topicWith([], { partitions: 4 });
  const bridge = await bridgeFor(client, { topic, operation: op, inline: 1 });
  const read = await plainConsumer(`${topic}-group`, topic);
  await until(async () => (await memberCount(`${topic}-group`)) === 2);
  await sendRecords(kafka, topic, named('e'));
  await drained(bridge);
  expect([calls.length, new Set(calls.map(({ key }) => key)).size, read]).toEqual([8, 8, []]);
});

withOperation(
  'a bridge refuses a group that another consumer leads, and leaves it whole',
  {},
  async ({ client, op, calls }) => {
    const topic = await topicWith([], { partitions: 4 });
    const read = await plainConsumer(`${topic}-group`, topic);
    await expect(bridgeFor(client, { topic, operation: op, inline: 1 })).rejects.toMatchObject({
      name: 'BridgeError',
      message: expect.stringContaining(`${topic}-group is led by a consumer that is not a bridge`),
    });
    await sendRecords(kafka, topic, named('e'));
    await until(() => new Set(read).size === 8);
    expect(calls).toEqual([]);
  },
);

withOperation('partitions that are added to a topic are read', {}, async ({ client, op, calls }) => {
  const topic = await topicWith([]);
  const bridge = await bridgeFor(client, { topic, operation: op, inline: 1 });
  await withAdmin((admin) => admin.createPartitions({ topicPartitions: [{ topic, count: 4 }] }));
  await until(async () => (await bridge.lag()).length === 4);
  await sendRecords(kafka, topic, named('e'));
  await drained(bridge);
  expect(calls).toHaveLength(8);
});

const outage = gate();
withOperation(
  'a bridge that has lost its place in the group has not crashed, so its events do not run one at a time',
  (state) => ({
    async run() {
      state.atOnce.push(++state.now);
      await outage.opened.then(() => until(() => state.atOnce.length % 3 === 0));
      state.now--;
    },
  }),
  async ({ client, op, state }) => {
    Object.assign(state, { now: 0, atOnce: [] });
    const [topic, link] = [await topicWith(events(3)), await linkTo(kafka.brokers[0])];
    const options = { kafka: through(link), consumer: { sessionTimeout: 10_000 } };
    const bridge = await bridgeFor(client, { topic, operation: op, inline: 1 }, options);
    await until(() => state.now === 3);
    link.cut();
    outage.open();
    await until(async () => (await stateOf(`${topic}-group`)).state === 'Empty', { everyMs: 500 });
    link.mend();
    await drained(bridge);
    // Nothing was committed, so all three run again.
    expect(state.atOnce).toEqual([1, 2, 3, 1, 2, 3]);
  },
);
