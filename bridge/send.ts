import { defaultLogger } from '../core/runtime/log';
import { Cluster, type KafkaConfig } from './kafka/cluster';
import { type Outgoing, produce } from './kafka/produce';
import { checkTopic } from './route';

const BATCH_BYTES = 512 * 1024;

/**
 * A record to send.
 *
 * @example
 * const record: OutgoingRecord = { key: '42', value: JSON.stringify(order), headers: { type: 'paid' } };
 */
export interface OutgoingRecord {
  key?: string | Buffer | null;
  value: string | Buffer | null;
  headers?: Record<string, string | Buffer>;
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
    for (const { key = null, value, headers = {} } of records) {
      const size = [key, value, ...Object.entries(headers).flat()].reduce(
        (sum, part) => sum + Buffer.byteLength(part ?? '') + 8,
        16,
      );
      if (batch.length > 0 && bytes + size > BATCH_BYTES) {
        await produce(cluster, topic, batch);
        [batch, bytes] = [[], 0];
      }
      const listed = Object.entries(headers).map(([name, given]): [string, Buffer[]] => [name, [Buffer.from(given)]]);
      batch.push({ key, value, headers: Object.fromEntries(listed) });
      bytes += size;
    }
    if (batch.length > 0) await produce(cluster, topic, batch);
  } finally {
    await cluster.close();
  }
}
