import { defaultLogger } from '../core/runtime/log';
import { Cluster, type KafkaConfig } from './kafka/cluster';
import { type Outgoing, produce } from './kafka/produce';
import { checkTopic } from './route';

const BATCH_BYTES = 512 * 1024;

/** A record to send. */
export interface OutgoingRecord {
  key?: string | Buffer | null;
  value: string | Buffer | null;
}

/** Sends records in order. With `partitions`, the topic is first created if it is missing. */
export async function sendRecords(
  kafka: KafkaConfig,
  topic: string,
  records: Iterable<OutgoingRecord>,
  { partitions }: { partitions?: number } = {},
): Promise<void> {
  checkTopic('the topic', topic);
  const cluster = new Cluster(kafka, defaultLogger());
  try {
    await cluster.open();
    await (partitions ? cluster.createIfMissing(topic, { partitions }) : cluster.requireTopics([topic]));
    let batch: Outgoing[] = [];
    let bytes = 0;
    for (const { key = null, value } of records) {
      const size = Buffer.byteLength(value ?? '') + Buffer.byteLength(key ?? '') + 32;
      if (batch.length > 0 && bytes + size > BATCH_BYTES) {
        await produce(cluster, topic, batch);
        [batch, bytes] = [[], 0];
      }
      batch.push({ key, value });
      bytes += size;
    }
    if (batch.length > 0) await produce(cluster, topic, batch);
  } finally {
    await cluster.close();
  }
}
