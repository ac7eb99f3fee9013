// What the fault run and the cluster tests do to Kafka as an operator would, and what they read from it.
import { type Admin, Kafka, logLevel } from 'kafkajs';

export async function withAdminOn<T>(brokers: string[], work: (admin: Admin) => Promise<T>): Promise<T> {
  const admin = new Kafka({ brokers, logLevel: logLevel.NOTHING, connectionTimeout: 5000 }).admin();
  try {
    await admin.connect();
    return await work(admin);
  } finally {
    await admin.disconnect();
  }
}

/** Shifts each partition's replicas on by one broker, which moves every leader at once. */
export function moveLeaders(brokers: string[], names: string[]): Promise<void> {
  return withAdminOn(brokers, async (admin) => {
    const { topics } = await admin.fetchTopicMetadata({ topics: names });
    const shifted = topics.map(({ name, partitions }) => ({
      topic: name,
      partitionAssignment: partitions.map(({ partitionId, leader }) => ({
        partition: partitionId,
        replicas: [1, 2].map((step) => ((leader - 1 + step) % brokers.length) + 1),
      })),
    }));
    await admin.alterPartitionReassignments({ topics: shifted });
  });
}

export function isInSync(brokers: string[], names: string[]): Promise<boolean> {
  return withAdminOn(brokers, async (admin) => {
    const { topics } = await admin.fetchTopicMetadata({ topics: [...names, '__consumer_offsets'] });
    return topics.every(({ partitions }) => partitions.every(({ isr, replicas }) => isr.length === replicas.length));
  });
}

export function isDrained(brokers: string[], groupId: string, topic: string): Promise<boolean> {
  return withAdminOn(brokers, async (admin) => {
    const [{ partitions }] = await admin.fetchOffsets({ groupId, topics: [topic] });
    const isAt = (partition: number, end: string) =>
      partitions.some((each) => each.partition === partition && each.offset === end);
    return (await admin.fetchTopicOffsets(topic)).every(({ partition, high }) => high === '0' || isAt(partition, high));
  });
}

/** Kafka's own log of a group's commits, oldest first: each partition's offsets, under `topic/partition`. */
export async function commitLog(brokers: string[], groupId: string): Promise<Map<string, bigint[]>> {
  const ends = await withAdminOn(brokers, (admin) => admin.fetchTopicOffsets('__consumer_offsets'));
  const unread = new Set(ends.filter(({ high }) => high !== '0').map(({ partition }) => partition));
  const consumer = new Kafka({ brokers, logLevel: logLevel.NOTHING }).consumer({
    groupId: `${groupId}-audit`,
    maxWaitTimeInMs: 100,
  });
  const log = new Map<string, bigint[]>();
  await consumer.subscribe({ topic: '__consumer_offsets', fromBeginning: true });
  await new Promise<void>((resolve, reject) => {
    const eachBatch = async ({ batch }) => {
      for (const { key, value } of batch.messages) {
        // A commit's key is a version below 2, the group, the topic and the partition. Its value is a version and the offset.
        const groupEnd = 4 + key.readInt16BE(2);
        if (key.readInt16BE() >= 2 || !value || key.toString('utf8', 4, groupEnd) !== groupId) continue;
        const name = `${key.toString('utf8', groupEnd + 2, key.length - 4)}/${key.readInt32BE(key.length - 4)}`;
        log.set(name, [...(log.get(name) ?? []), value.readBigInt64BE(2)]);
      }
      const end = ends.find(({ partition }) => partition === batch.partition)!.high;
      if (Number(batch.lastOffset()) + 1 >= Number(end)) unread.delete(batch.partition);
      if (unread.size === 0) resolve();
    };
    consumer.run({ autoCommit: false, eachBatch }).catch(reject);
  });
  await consumer.disconnect();
  return log;
}

export function wentBack(log: Map<string, bigint[]>): string[] {
  return [...log].filter(([, offsets]) => offsets.some((offset, at) => offset < offsets[at - 1])).map(([name]) => name);
}
