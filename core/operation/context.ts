import type { AttemptLog } from '../runtime/log';
import type { Source } from '../format/stored-run';

/** A Kafka record. */
export interface KafkaRecord {
  topic: string;
  partition: number;
  offset: string;
  /** Milliseconds since 1970, as text. */
  timestamp: string;
  key: Buffer | null;
  /** `null` is a tombstone. In a workflow it is absent where the record was too large to carry beside its input. */
  value?: Buffer | null;
  /** A repeated header is a list. */
  headers: Record<string, Buffer | null | (Buffer | null)[]>;
}

/** What `run`, `reconcile` and recover rules get beside the input. */
export interface AttemptContext {
  /** Counts from 1. */
  readonly attempt: number;
  readonly key: string;
  /** 64 hex digits. The same on every attempt and on an unchanged redrive; different once the input is patched. */
  readonly idempotencyKey: string;
  /** Fires at the `timeout`, and when the run is cancelled. */
  readonly signal: AbortSignal;
  readonly log: AttemptLog;
  /** What was last given to `saveCheckpoint`, in this attempt or an earlier one. */
  readonly checkpoint: unknown;
  /** Keeps up to 64 KiB of state for the next attempt. A crash can lose what was saved in the last second. */
  readonly saveCheckpoint: (state: unknown) => void;
  /** The Kafka record, where the run came from one. */
  readonly record?: KafkaRecord;
}

export function bytesOf(base64: string | null | undefined): Buffer | null {
  return typeof base64 === 'string' ? Buffer.from(base64, 'base64') : null;
}

export function groupHeaders(pairs: [string, Buffer | null][]): KafkaRecord['headers'] {
  const grouped = new Map<string, KafkaRecord['headers'][string]>();
  for (const [name, value] of pairs) {
    const earlier = grouped.get(name);
    grouped.set(name, earlier === undefined ? value : [earlier, value].flat());
  }
  return Object.fromEntries(grouped);
}

export function recordOf({ topic, partition, offset, timestamp, key, value, headers = [] }: Source): KafkaRecord {
  return {
    topic,
    partition,
    offset,
    timestamp,
    key: bytesOf(key),
    value: value === undefined ? undefined : bytesOf(value),
    headers: groupHeaders(headers.map(([name, bytes]) => [name, bytesOf(bytes)])),
  };
}
