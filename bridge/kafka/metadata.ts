// What one broker believes of the cluster. kafkajs's own request is too old to give leader epochs and topic ids.
import { type Address, askEach, askOwn, type Broker, type Decoder, type Encoder } from './kafkajs';

export interface PartitionInfo {
  partitionId: number;
  /** -1 where it has none. */
  leader: number;
  /** It rises with each change of leader. Absent before Kafka 2.4. */
  leaderEpoch?: number;
  replicas: number[];
}

export interface TopicInfo {
  topic: string;
  topicErrorCode: number;
  /** It changes when a topic is deleted and made again. Absent before Kafka 2.8, and until a cluster has finished that upgrade. */
  topicId?: string;
  partitionMetadata: PartitionInfo[];
}

export interface Metadata {
  clusterId: string;
  controllerId: number;
  brokers: (Address & { nodeId: number })[];
  topicMetadata: TopicInfo[];
}

const UUID_BYTES = 16;
const [WITH_EPOCHS, WITH_IDS] = [9, 10];
const NO_TAGS = Buffer.alloc(1);

// In these versions each length is written one too high, so that zero can mean null, and each structure ends in tags.

function readText(decoder: Decoder): string {
  const length = Math.max(0, decoder.readUVarInt() - 1);
  return length === 0 ? '' : decoder.readBytes(length).toString();
}

function skipTags(decoder: Decoder): void {
  for (let left = decoder.readUVarInt(); left > 0; left--) {
    decoder.readUVarInt();
    decoder.forward(decoder.readUVarInt());
  }
}

function readNodeIds(decoder: Decoder): number[] {
  return Array.from({ length: decoder.readUVarInt() - 1 }, () => decoder.readInt32());
}

function readStructures<Item>(decoder: Decoder, read: () => Item): Item[] {
  return Array.from({ length: decoder.readUVarInt() - 1 }, () => {
    const item = read();
    skipTags(decoder);
    return item;
  });
}

function readPartition(decoder: Decoder): PartitionInfo {
  // Its error code says no more than a leader of -1 does.
  decoder.forward(2);
  const [partitionId, leader, leaderEpoch] = [decoder.readInt32(), decoder.readInt32(), decoder.readInt32()];
  // The other two lists are the replicas that are in sync, and those that are offline.
  const [replicas] = [readNodeIds(decoder), readNodeIds(decoder), readNodeIds(decoder)] as const;
  return { partitionId, leader, leaderEpoch, replicas };
}

function readTopic(decoder: Decoder, version: number): TopicInfo {
  const [topicErrorCode, topic] = [decoder.readInt16(), readText(decoder)];
  const id = version >= WITH_IDS ? decoder.readBytes(UUID_BYTES) : undefined;
  // Whether it is internal; and after its partitions, what this user may do with it.
  decoder.forward(1);
  const partitionMetadata = readStructures(decoder, () => readPartition(decoder));
  decoder.forward(4);
  return {
    topic,
    topicErrorCode,
    topicId: id?.some(Boolean) ? id.toString('base64url') : undefined,
    partitionMetadata,
  };
}

function readMetadata(decoder: Decoder, version: number): Metadata {
  // The header's tags, and the throttle time.
  skipTags(decoder);
  decoder.forward(4);
  const brokers = readStructures(decoder, () => {
    const broker = { nodeId: decoder.readInt32(), host: readText(decoder), port: decoder.readInt32() };
    // Its rack.
    readText(decoder);
    return broker;
  });
  const [clusterId, controllerId] = [readText(decoder), decoder.readInt32()];
  return {
    brokers,
    clusterId,
    controllerId,
    topicMetadata: readStructures(decoder, () => readTopic(decoder, version)),
  };
}

function writeRequest(encoder: Encoder, topics: string[], version: number): Encoder {
  encoder.writeBuffer(NO_TAGS).writeUVarInt(topics.length === 0 ? 0 : topics.length + 1);
  for (const name of topics.map((topic) => Buffer.from(topic))) {
    if (version >= WITH_IDS) encoder.writeBuffer(Buffer.alloc(UUID_BYTES));
    encoder
      .writeUVarInt(name.length + 1)
      .writeBuffer(name)
      .writeBuffer(NO_TAGS);
  }
  // Neither create a topic, nor list permissions on the cluster or on topics.
  return encoder.writeBuffer(Buffer.alloc(3)).writeBuffer(NO_TAGS);
}

/** An empty list means every topic. */
export async function metadataOn(broker: Broker, topics: string[]): Promise<Metadata> {
  for (const version of [WITH_IDS, WITH_EPOCHS]) {
    const write = (encoder: Encoder): Encoder => writeRequest(encoder, topics, version);
    const metadata = await askOwn(broker, { api: 'Metadata', version, write }, readMetadata);
    if (metadata) return metadata;
  }
  return askEach<Metadata>(broker, 'Metadata', { topics, allowAutoTopicCreation: false });
}
