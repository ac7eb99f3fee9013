// Which bridge of a group reads what.
import { sendRecords } from 'dogged';
import { until } from 'dogged/testing';
import { Kafka, logLevel } from 'kafkajs';
import { atEnd } from '../../../support/cleanup';
import { bridgeFor, drained, events, kafka, topicWith, withAdmin } from '../../../support/kafka';
import { sharedWorker } from '../../../support/shared-worker';
import { unique } from '../../../support/temporal';

const { withOperation } = sharedWorker();
const named = (prefix) => events(8, (index) => ({ id: `${prefix}-${index}` }));
const twoTopics = () => Promise.all([1, 2].map(() => topicWith([], { partitions: 4 })));
const memberCount = async (groupId) => {
  const [{ state, members }] = (await withAdmin((admin) => admin.describeGroups([groupId]))).groups;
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

// A bridge of the first release is such a consumer.
for (const leader of ["kafkajs's own consumer", 'the bridge']) {
  withOperation(
    `beside kafkajs's assigner, with ${leader} as leader, each partition has one reader`,
    {},
    async ({ client, op, calls }) => {
      const [[shared, added], groupId, read] = [await twoTopics(), unique('group'), []];
      const consumer = new Kafka({ ...kafka, logLevel: logLevel.NOTHING }).consumer({
        groupId,
        maxWaitTimeInMs: 100,
        heartbeatInterval: 300,
      });
      atEnd(() => consumer.disconnect());
      const routes = [shared, added].map((topic) => ({ topic, operation: op, inline: 1 }));
      const joins = [
        () =>
          consumer
            .subscribe({ topic: shared, fromBeginning: true })
            .then(() =>
              consumer.run({ eachMessage: async ({ message }) => void read.push(JSON.parse(message.value).id) }),
            ),
        () => bridgeFor(client, routes[0], { groupId, routes }),
      ];
      for (const join of leader === 'the bridge' ? joins.reverse() : joins) await join();
      await bridgeFor(client, routes[0], { groupId, routes: [routes[1]] });
      await until(async () => (await memberCount(groupId)) === 3);
      for (const topic of [shared, added]) await sendRecords(kafka, topic, named(topic));
      await until(() => calls.length + read.length >= 16);
      const all = [...read, ...calls.map(({ key }) => key)];
      expect([all.length, new Set(all).size, read.length > 0]).toEqual([16, 16, true]);
    },
  );
}

withOperation('partitions that are added to a topic are read', {}, async ({ client, op, calls }) => {
  const topic = await topicWith([]);
  const bridge = await bridgeFor(client, { topic, operation: op, inline: 1 });
  await withAdmin((admin) => admin.createPartitions({ topicPartitions: [{ topic, count: 4 }] }));
  await until(async () => (await bridge.lag()).length === 4);
  await sendRecords(kafka, topic, named('e'));
  await drained(bridge);
  expect(calls).toHaveLength(8);
});
