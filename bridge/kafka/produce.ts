import { CompressionTypes, type PartitionMetadata, Partitioners } from 'kafkajs';
import type { Cluster } from './cluster';
import { ask } from './kafkajs';
import { hasType, isRefusal } from './refusals';

export interface Outgoing {
  key: Buffer | string | null;
  value: Buffer | string | null;
  headers?: Record<string, Buffer[]>;
}

const ACKNOWLEDGED_WITHIN_MS = 20_000;
/** The same as Java's producer, so that a key keeps its partition. */
const partitionFor = Partitioners.DefaultPartitioner();

function isFinal(error: unknown): boolean {
  return isRefusal(error) || hasType(error, /TOO_LARGE|INVALID_RECORD|CORRUPT_MESSAGE/);
}

/** Resolves once every in-sync replica has the records. A partition that fails is tried again, so it may get some twice. */
export async function produce(
  cluster: Cluster,
  topic: string,
  records: Outgoing[],
  { gzip = false, retry = true } = {},
): Promise<void> {
  const compression = gzip ? CompressionTypes.GZIP : CompressionTypes.None;
  let unsent: Map<number, Outgoing[]> | undefined;
  const sendRest = async (): Promise<void> => {
    const partitions = (await cluster.requireTopics([topic])).get(topic) ?? [];
    if (!unsent) {
      const partitionMetadata = partitions.toSorted((a, b) => a.partitionId - b.partitionId) as PartitionMetadata[];
      const chosen = records.map((message) => partitionFor({ topic, partitionMetadata, message }));
      unsent = new Map(
        [...new Set(chosen)].map((partition) => [
          partition,
          records.filter((_record, index) => chosen[index] === partition),
        ]),
      );
    }
    for (const [partition, messages] of unsent) {
      const leader = partitions.find(({ partitionId }) => partitionId === partition)?.leader ?? -1;
      if (leader < 0) throw new Error(`partition ${partition} of ${topic} has no leader`);
      const topicData = [{ topic, partitions: [{ partition, messages }] }];
      const request = { topicData, acks: -1, timeout: ACKNOWLEDGED_WITHIN_MS, compression };
      await cluster.onNode(leader, 'produce', (broker) => ask(broker, 'Produce', request));
      unsent.delete(partition);
    }
  };
  return retry ? cluster.retrying(sendRest, isFinal) : sendRest();
}
