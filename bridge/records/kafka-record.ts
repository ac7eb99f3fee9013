// A Kafka record as a handler sees it, as Temporal stores it, and as a key.
import { createHash } from 'node:crypto';
import type { Source } from '../../core/format/stored/run';
import { jsonBytes } from '../../core/format/values/limits';
import { base64Of, groupHeaders, storedHeadersOf, headerPairs, type KafkaRecord } from '../../core/operation/context';
import type { Message } from '../kafka/cluster';

export interface Place {
  clusterId: string;
  groupId: string;
  topic: string;
  partition: number;
}

function copy(bytes: Buffer | null): Buffer | null {
  return bytes && Buffer.from(bytes);
}

/** With copies of the bytes, so that what a handler does to them reaches no retry and no dead letter. */
export function kafkaRecordOf({ topic, partition }: Place, message: Message): KafkaRecord {
  const { offset, timestamp, key, value } = message;
  const headers = groupHeaders(headerPairs(message).map(([name, bytes]) => [name, copy(bytes)]));
  return { topic, partition, offset, timestamp, key: copy(key), value: copy(value), headers };
}

export function wholeSourceOf({ topic, partition, groupId }: Place, message: Message): Source {
  const { offset, timestamp, key, value } = message;
  const headers = storedHeadersOf(message);
  return { topic, partition, groupId, offset, timestamp, key: base64Of(key), headers, value: base64Of(value) };
}

/** As much of the record as fits in `roomBytes`: all of it, all but its value, or only its position. */
export function sourceOf(place: Place, message: Message, roomBytes: number): Source {
  const { topic, partition, groupId } = place;
  const position: Source = { topic, partition, groupId, offset: message.offset, timestamp: message.timestamp };
  const { value, ...labelled } = wholeSourceOf(place, message);
  const leftBytes = roomBytes - jsonBytes(labelled);
  if (leftBytes < 0) return position;
  return ((message.value?.length ?? 0) * 4) / 3 <= leftBytes ? { ...labelled, value } : labelled;
}

/** The start of `positionKeyOf`, which is quick to make. */
export function positionPrefixOf({ topic, partition }: Place, { offset }: Message): string {
  return `${topic.slice(0, 60)}-${partition}-${offset}`;
}

/** Another group, another cluster or a recreated topic can have the same offset, so the digest tells them apart. */
export function positionKeyOf(place: Place, message: Message): string {
  const { clusterId, groupId, topic } = place;
  const { timestamp, key, value } = message;
  const hash = createHash('sha256').update(
    JSON.stringify([clusterId, groupId, topic, timestamp, key?.length, value?.length]),
  );
  if (key) hash.update(key);
  if (value) hash.update(value);
  return `${positionPrefixOf(place, message)}-${hash.digest('hex').slice(0, 16)}`;
}
