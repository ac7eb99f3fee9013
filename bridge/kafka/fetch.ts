// One fetch from one broker. Each partition has its own answer, so one that fails holds up no other.
import type { ConsumerConfig } from 'kafkajs';
import { byTopic, type Cluster, type Message, type TopicPartition } from './cluster';
import { askAndRead, createErrorFromCode, Decoder, type Broker } from './kafkajs';
import { readRecords, type AbortedTransaction } from './record-batches';
import { hasType } from './refusals';

/** kafkajs's consumer settings. */
export type ConsumerSettings = Omit<
  ConsumerConfig,
  'groupId' | 'partitionAssigners' | 'retry' | 'allowAutoTopicCreation'
>;

export interface FetchedPartition extends TopicPartition {
  error?: Error;
  /** The offset after the last record that the partition has. */
  logEnd: string;
  aborted: AbortedTransaction[];
  /** The follower in this client's rack to read from instead, or -1. */
  preferredReplica: number;
  bytes: Buffer;
}

const READ_COMMITTED = 1;
const DEFAULTS = {
  maxWaitTimeInMs: 100,
  minBytes: 1,
  maxBytes: 10 * 1024 * 1024,
  // With kafkajs's 1 MiB, records live long enough to swell the old heap. A larger batch still comes, alone.
  maxBytesPerPartition: 256 * 1024,
};

function readPartition(decoder: Decoder, topic: string, version: number): FetchedPartition {
  const [partition, errorCode] = [decoder.readInt32(), decoder.readInt16()];
  const logEnd = String(decoder.readInt64());
  // The last stable offset and, from version 5, the log's start.
  for (let skipped = version >= 5 ? 2 : 1; skipped > 0; skipped--) decoder.readInt64();
  const aborted = decoder.readArray(() => ({
    producerId: String(decoder.readInt64()),
    firstOffset: String(decoder.readInt64()),
  }));
  const preferredReplica = version >= 11 ? decoder.readInt32() : -1;
  const bytes = decoder.readBytes() ?? Buffer.alloc(0);
  return {
    topic,
    partition,
    error: errorCode === 0 ? undefined : createErrorFromCode(errorCode),
    logEnd,
    aborted,
    preferredReplica,
    bytes,
  };
}

/** kafkajs's own reader forgets the offsets of empty batches, and overflows the stack on a batch of very many records. */
function readReply(
  decoder: Decoder,
  version: number,
): { clientSideThrottleTime: number; partitions: FetchedPartition[] } {
  if (version < 4) throw new Error('this broker is older than Kafka 0.11');
  const clientSideThrottleTime = decoder.readInt32();
  if (version >= 7) {
    const [errorCode] = [decoder.readInt16(), decoder.readInt32()];
    if (errorCode !== 0) throw createErrorFromCode(errorCode);
  }
  const topics = decoder.readArray(() => {
    const topic = decoder.readString();
    return decoder.readArray(() => readPartition(decoder, topic, version));
  });
  return { clientSideThrottleTime, partitions: topics.flat() };
}

/** Only the first partition of a fetch is sure to get a batch that is over the limit, so callers take turns with that place. */
export async function fetchFrom(
  broker: Broker,
  wanted: (TopicPartition & { offset: string; epoch?: number })[],
  settings: ConsumerSettings,
): Promise<FetchedPartition[]> {
  const {
    maxWaitTimeInMs = DEFAULTS.maxWaitTimeInMs,
    minBytes = DEFAULTS.minBytes,
    maxBytes = DEFAULTS.maxBytes,
  } = settings;
  const { maxBytesPerPartition = DEFAULTS.maxBytesPerPartition, readUncommitted, rackId = '' } = settings;
  const topics = byTopic(
    wanted.map(({ topic, partition, offset, epoch }) => ({
      topic,
      partition,
      // A broker refuses the fetch unless this is its own epoch too.
      currentLeaderEpoch: epoch,
      fetchOffset: offset,
      maxBytes: maxBytesPerPartition,
    })),
  );
  const isolationLevel = readUncommitted ? 0 : READ_COMMITTED;
  const request = {
    topics,
    maxWaitTime: maxWaitTimeInMs,
    minBytes,
    maxBytes,
    isolationLevel,
    rackId,
  };
  return (await askAndRead(broker, 'Fetch', request, readReply)).partitions;
}

/** One record by its position, if Kafka still has it. */
export async function fetchOne(
  cluster: Cluster,
  place: TopicPartition & { offset: string },
): Promise<Message | undefined> {
  const { topic, partition, offset } = place;
  const partitions = (await cluster.partitionsOf([topic])).get(topic);
  if (!partitions) return undefined;
  const leader = partitions.find(({ partitionId }) => partitionId === partition)?.leader ?? -1;
  const settings = { maxWaitTimeInMs: 0, maxBytesPerPartition: 1, readUncommitted: true };
  const [fetched] = await cluster.onNode(leader, 'produce', (broker) => fetchFrom(broker, [place], settings));
  if (!fetched || hasType(fetched.error, /OFFSET_OUT_OF_RANGE/)) return undefined;
  if (fetched.error) throw fetched.error;
  return (await readRecords(fetched.bytes, offset, [])).messages.find((message) => message.offset === offset);
}
