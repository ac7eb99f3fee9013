// A broker that is cut off from its controller goes on as a partition's leader, with a log that has stopped growing.
import { readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { sendRecords } from 'dogged';
import { startKafka, until } from 'dogged/testing';
import { stopAtEnd } from '../../../support/cleanup';
import { bridgeFor, commitAtStart, committed, countOf, events, topicWith, withAdmin } from '../../../support/kafka';
import { scratchFolder } from '../../../support/processes';
import { linkTo } from '../../../support/slow-link';
import { operation, serve } from '../../../support/temporal';

/** The second broker reaches the controller by a link that can be cut. The first coordinates every group. */
async function clusterWithLink() {
  const dataDir = scratchFolder();
  const properties = { 'offsets.topic.replication.factor': '1', 'offsets.topic.num.partitions': '1' };
  const [first, second] = stopAtEnd(await startKafka({ brokers: 2, dataDir, properties })).nodes;
  const kafka = { brokers: [first.address] };
  await second.stop();
  await commitAtStart(await topicWith([], { config: kafka }), {}, kafka);
  const file = join(dataDir, 'kafka-2', 'server.properties');
  const [voters, controller] = /controller.quorum.voters=1@(.*)/.exec(readFileSync(file, 'utf8'));
  const link = await linkTo(controller);
  writeFileSync(file, readFileSync(file, 'utf8').replace(voters, `controller.quorum.voters=1@${link.address}`));
  await second.start();
  return { kafka, link, stale: second.address };
}

/** Its first connection to any other broker fails, so it goes on asking this one. */
function askingOf(address) {
  let hasFailed = false;
  const socketFactory = ({ host, port, onConnect }) => {
    const socket = connect({ host, port }, onConnect);
    if (`${host}:${port}` === address || hasFailed) return socket;
    hasFailed = true;
    return socket.destroy(new Error('refused'));
  };
  return { brokers: [address], socketFactory };
}

test('a stale leader makes no bridge run committed records again, and keeps none from the new ones', async () => {
  const done = [];
  const op = operation({ run: ({ id }) => void done.push(id) });
  const [{ kafka, link, stale }, { client }] = await Promise.all([clusterWithLink(), serve([op])]);
  const topics = ['with-epochs', 'reset-by-hand', 'up-to-date'];
  const made = topics.map((topic) => ({ topic, replicaAssignment: [{ partition: 0, replicas: [2, 1] }] }));
  await until(() => withAdmin((admin) => admin.createTopics({ topics: made, waitForLeaders: false }), kafka));
  const send = (topic, wave) =>
    until(() =>
      sendRecords(
        kafka,
        topic,
        events(10, (index) => ({ id: `${topic}-${wave}-${index}` })),
      ).then(() => true),
    );
  const leaders = async () =>
    (await withAdmin((admin) => admin.fetchTopicMetadata({ topics }), kafka)).topics.map(
      ({ partitions }) => partitions[0].leader,
    );
  const bridgeOn = (topic, config) => bridgeFor(client, { topic, operation: op, inline: 1 }, { kafka: config });
  const reaches = (topic, offset) => until(async () => (await committed(topic, kafka))[0].offset === offset);
  for (const topic of topics) await send(topic, 'first');
  expect(await leaders()).toEqual([2, 2, 2]);
  const staysUp = await bridgeOn('up-to-date', askingOf(stale));
  await reaches('up-to-date', '10');

  link.cut();
  await until(async () => String(await leaders()) === '1,1,1');
  for (const topic of topics) await send(topic, 'second');
  const earlier = await bridgeOn('with-epochs', kafka);
  await reaches('with-epochs', '20').then(earlier.stop);
  const reset = {
    groupId: 'reset-by-hand-group',
    topic: 'reset-by-hand',
    partitions: [{ partition: 0, offset: '20' }],
  };
  await withAdmin((admin) => admin.setOffsets(reset), kafka);

  const bridges = [
    staysUp,
    await bridgeOn('with-epochs', askingOf(stale)),
    await bridgeOn('reset-by-hand', askingOf(stale)),
  ];
  for (const topic of topics) await send(topic, 'third').then(() => reaches(topic, '30'));
  link.mend();
  expect([done.length, new Set(done).size]).toEqual([70, 70]);
  expect(bridges.map((bridge) => countOf(bridge, 'truncations'))).toEqual([0, 0, 0]);
});
