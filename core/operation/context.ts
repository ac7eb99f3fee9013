import type { Source } from '../format/stored/run';
import type { AttemptLog } from '../runtime/log';
import { PendingAnswer, type PendingOptions } from './pending';

/**
 * A Kafka record.
 *
 * @example
 * run: (order, { record }) => console.log(record?.topic, record?.offset, record?.headers.tenant)
 */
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

/**
 * What `run`, `reconcile` and recover rules get beside the input.
 *
 * @example
 * run: (order, { idempotencyKey, signal }) => bank.charge(order, { idempotencyKey, signal })
 */
export interface AttemptContext {
  /** Counts from 1. */
  readonly attempt: number;
  readonly key: string;
  /** 64 hex digits. The same on every attempt and on an unchanged redrive; different once the input is patched, where the old one is known to have done nothing. */
  readonly idempotencyKey: string;
  /**
   * An idempotency key for one of several writes in an attempt: the same on every attempt, and different for each name.
   * `length` is in hex digits, from 8 to 64; the default is 32.
   *
   * @example await stripe.customers.create(customer, { idempotencyKey: context.keyFor('customer') });
   */
  readonly keyFor: (name: string, options?: { length?: number }) => string;
  /** An earlier call may have acted, and nothing has said whether it did. */
  readonly inDoubt: boolean;
  /**
   * For `run` or `reconcile` to return: the provider has the request, and `client.settle` will bring its answer.
   *
   * @example return payment.status === 'processing' ? context.pending({ poll: '10m', timeout: '3d' }) : payment.receipt;
   */
  readonly pending: (options: PendingOptions) => PendingAnswer;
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

export function base64Of(bytes: Buffer | null): string | null {
  return bytes && bytes.toString('base64');
}

/** One pair for each value of a header that is repeated. */
export function headerPairs({ headers = {} }: { headers?: object }): [string, Buffer | null][] {
  return Object.entries(headers).flatMap(([name, values]) =>
    [values].flat().map((value): [string, Buffer | null] => [name, value]),
  );
}

export function storedHeadersOf(record: { headers?: object }): [string, string | null][] {
  return headerPairs(record).map(([name, bytes]) => [name, base64Of(bytes)]);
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
