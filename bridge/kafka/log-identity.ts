// Whether a partition's log is still the one that was read, by its topic's id (KIP-516) and its leader epochs (KIP-320).
import type { Cluster, TopicPartition } from './cluster';
import { askOwn, createErrorFromCode, type Broker, type Encoder } from './kafkajs';
import { isSameTopic, type Leadership } from './leaders';
import type { EpochEnd, LogMarks } from './log-marks';

const ANSWER_WITHIN_MS = 10_000;
const AS_A_CONSUMER = -1;

/** `undefined` where the leader cannot say. It rejects if its own epoch is not `currentEpoch`. */
function endOfEpochOn(
  broker: Broker,
  { topic, partition }: TopicPartition,
  currentEpoch: number,
  epoch: number,
): Promise<EpochEnd | undefined> {
  const write = (encoder: Encoder): Encoder =>
    encoder
      .writeInt32(AS_A_CONSUMER)
      .writeInt32(1)
      .writeString(topic)
      .writeInt32(1)
      .writeInt32(partition)
      .writeInt32(currentEpoch)
      .writeInt32(epoch);
  return askOwn(broker, { api: 'OffsetForLeaderEpoch', version: 3, write }, (decoder) => {
    // The throttle time, and the one topic with its one partition.
    decoder.forward(8);
    decoder.readString();
    decoder.forward(4);
    const errorCode = decoder.readInt16();
    if (errorCode !== 0) throw createErrorFromCode(errorCode);
    decoder.forward(4);
    const end = { epoch: decoder.readInt32(), endOffset: BigInt(String(decoder.readInt64())) };
    return end.endOffset < 0n ? undefined : end;
  });
}

/** The offset from which this leader's log differs from what has been read up to `offset`, if it does. */
export async function divergenceOf(
  cluster: Cluster,
  place: TopicPartition,
  leadership: Leadership,
  { marks, offset }: { marks: LogMarks; offset: string },
): Promise<string | undefined> {
  const { leader, epoch: currentEpoch, topicId } = leadership;
  const { epoch = -1 } = marks.epochBefore(BigInt(offset)) ?? {};
  // With no ids, the only sign of a topic that was made anew is that its epochs have begun again.
  const hasBegunAgain = topicId === undefined && currentEpoch >= 0 && currentEpoch < epoch;
  if (!isSameTopic(leadership, marks) || hasBegunAgain) return cluster.offsetOf({ ...place, leader }, 'first');
  if (epoch < 0) return undefined;
  const ask = (broker: Broker): Promise<EpochEnd | undefined> => endOfEpochOn(broker, place, currentEpoch, epoch);
  const end = await cluster.onNode(leader, 'questions', ask, ANSWER_WITHIN_MS);
  return (end && marks.divergence(BigInt(offset), end))?.toString();
}
