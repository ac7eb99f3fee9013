import { connect } from 'node:net';
import { sendRecords, startBridge } from 'dogged';
import { until } from 'dogged/testing';
import { Kafka, logLevel, Partitioners } from 'kafkajs';
import { Cluster } from '../../dist/bridge/kafka/cluster';
import { ask } from '../../dist/bridge/kafka/kafkajs';
import { stopAtEnd } from './cleanup';
import { untilCount } from './progress';
import { runToEnd } from './processes';
import { unique } from './temporal';

export const kafka = { brokers: process.env.KAFKA_BROKERS.split(',') };

export function events(count, make = (index) => ({ id: `e${index}` })) {
  return Array.from({ length: count }, (_, index) => ({ value: JSON.stringify(make(index)) }));
}

export async function topicWith(records, { partitions = 1, config = kafka, name = unique('topic') } = {}) {
  await sendRecords(config, name, records, { partitions });
  return name;
}

export async function bridgeFor(client, route, options = {}) {
  return stopAtEnd(await startBridge({ client, kafka, groupId: `${route.topic}-group`, routes: [route], ...options }));
}

export function drained(bridge) {
  const behind = async () => (await bridge.lag()).reduce((sum, { lag }) => sum + lag, 0);
  return untilCount(0, behind, { everyMs: 200 });
}

async function using(part, work) {
  await part.connect();
  try {
    return await work(part);
  } finally {
    await part.disconnect();
  }
}

export function withAdmin(work, config = kafka) {
  return using(new Kafka({ ...config, logLevel: logLevel.NOTHING }).admin(), work);
}

export function withProducer(work, options = {}) {
  const client = new Kafka({ ...kafka, logLevel: logLevel.NOTHING, retry: { retries: 20, maxRetryTime: 1000 } });
  return using(client.producer({ createPartitioner: Partitioners.DefaultPartitioner, ...options }), work);
}

export async function committed(topic, config = kafka) {
  const [{ partitions }] = await withAdmin(
    (admin) => admin.fetchOffsets({ groupId: `${topic}-group`, topics: [topic] }),
    config,
  );
  return partitions.sort((a, b) => a.partition - b.partition);
}

/** Leaves the commit that an earlier bridge might have, at the start of a topic's first partition. */
export async function commitAtStart(topic, metadata, config = kafka) {
  const [cluster, groupId] = [new Cluster(config, console), `${topic}-group`];
  const topics = [{ topic, partitions: [{ partition: 0, offset: '0', metadata: JSON.stringify(metadata) }] }];
  const request = { groupId, groupGenerationId: -1, memberId: '', retentionTime: -1, topics };
  // A new broker coordinates no group for some seconds.
  await until(() => cluster.onCoordinator(groupId, 'group', (broker) => ask(broker, 'OffsetCommit', request)));
  await cluster.close();
}

/** Sends with librdkafka, a client that shares no code with the bridge's. */
export async function kcat(topic, args, input) {
  // Left to itself it tries for longer than a test may take, and its reason would be lost.
  const common = ['-P', '-b', kafka.brokers[0], '-t', topic, '-X', 'message.timeout.ms=120000'];
  const { code, stderr } = await runToEnd('kcat', [...common, ...args], { input });
  if (code !== 0) throw new Error(`kcat failed: ${stderr}`);
}

/** The first `count` records of a topic, which need not exist yet. */
export async function readTopic(topic, count) {
  await until(() => withAdmin((admin) => admin.fetchTopicOffsets(topic)), { everyMs: 300 });
  const consumer = new Kafka({ ...kafka, logLevel: logLevel.NOTHING }).consumer({
    groupId: unique('reader'),
    maxWaitTimeInMs: 100,
  });
  return using(consumer, async () => {
    const records = [];
    await consumer.subscribe({ topic, fromBeginning: true });
    await consumer.run({ eachMessage: async ({ message }) => void records.push(message) });
    await until(() => records.length >= count);
    return records;
  });
}

/** A configuration whose every connection goes through this link, whatever address the broker advertises. */
export function through(link, config = kafka) {
  const socketFactory = ({ onConnect }) => connect(Number(link.address.split(':')[1]), '127.0.0.1', onConnect);
  return { ...config, socketFactory };
}

export function countOf(bridge, field) {
  return bridge.counts().reduce((sum, counts) => sum + counts[field], 0);
}
