import type { TopicPartition } from './cluster';
import { askOwn, createErrorFromCode, type Broker, type Decoder, type Encoder } from './kafkajs';

// Two questions that tell whether a partition's log is still the one that was read: KIP-516's and KIP-320's.

const UUID_BYTES = 16;

function skipCompactText(decoder: Decoder): void {
  decoder.forward(Math.max(0, decoder.readUVarInt() - 1));
}

function skipTaggedFields(decoder: Decoder): void {
  for (let left = decoder.readUVarInt(); left > 0; left--) {
    decoder.readUVarInt();
    decoder.forward(decoder.readUVarInt());
  }
}

function throwIfError(code: number): void {
  if (code !== 0) throw createErrorFromCode(code);
}

function readTopicId(decoder: Decoder): string | undefined {
  const skip = {
    int32: () => decoder.forward(4),
    text: () => skipCompactText(decoder),
    tags: () => skipTaggedFields(decoder),
  };
  // The header's tags and the throttle time; each broker's id, host, port and rack; the cluster and its controller.
  for (const field of [skip.tags, skip.int32]) field();
  for (let brokers = decoder.readUVarInt() - 1; brokers > 0; brokers--) {
    for (const field of [skip.int32, skip.text, skip.int32, skip.text, skip.tags]) field();
  }
  for (const field of [skip.text, skip.int32]) field();
  decoder.readUVarInt();
  throwIfError(decoder.readInt16());
  skip.text();
  const id = decoder.readBytes(UUID_BYTES);
  return id.some(Boolean) ? id.toString('base64url') : undefined;
}

/** It changes when a topic is deleted and made again. `undefined` before Kafka 2.8. */
export function topicIdOn(broker: Broker, topic: string): Promise<string | undefined> {
  const write = (encoder: Encoder): Encoder =>
    encoder
      // The header's tags, a list of one, and no id to look for.
      .writeBuffer(Buffer.from([0, 2, ...Buffer.alloc(UUID_BYTES)]))
      .writeUVarInt(topic.length + 1)
      .writeBuffer(Buffer.from(topic))
      // Its tags; neither create it nor give permissions; the request's tags.
      .writeBuffer(Buffer.alloc(5));
  return askOwn(broker, { api: 'Metadata', version: 10, write }, readTopicId);
}

/** The latest leader epoch that the log has, up to the one that was asked about, and the offset after its last record. */
export interface EpochEnd {
  epoch: number;
  endOffset: bigint;
}

/** Ask the partition's leader. `undefined` where it cannot say. */
export function endOfEpochOn(
  broker: Broker,
  { topic, partition }: TopicPartition,
  epoch: number,
): Promise<EpochEnd | undefined> {
  const [AS_A_CONSUMER, ANY_LEADER] = [-1, -1];
  const write = (encoder: Encoder): Encoder =>
    encoder
      .writeInt32(AS_A_CONSUMER)
      .writeInt32(1)
      .writeString(topic)
      .writeInt32(1)
      .writeInt32(partition)
      .writeInt32(ANY_LEADER)
      .writeInt32(epoch);
  return askOwn(broker, { api: 'OffsetForLeaderEpoch', version: 3, write }, (decoder) => {
    // The throttle time, and the one topic with its one partition.
    decoder.forward(8);
    decoder.readString();
    decoder.forward(4);
    throwIfError(decoder.readInt16());
    decoder.forward(4);
    const end = { epoch: decoder.readInt32(), endOffset: BigInt(String(decoder.readInt64())) };
    return end.endOffset < 0n ? undefined : end;
  });
}
