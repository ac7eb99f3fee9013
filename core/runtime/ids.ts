// Ids and idempotency keys outlive a release: a change here would run a finished operation again.
import { hash } from 'node:crypto';
import { InvalidInputError } from '../format/errors/public-errors';
import type { Answer } from '../format/stored/answers';
import { FIRST_KEY } from '../format/stored/calls';
import type { Identity, StoredValue } from '../format/stored/run';
import { LIMITS, utf8Bytes } from '../format/values/limits';
import { isPlainObject } from '../format/values/stored-value';
import { onlyFields, refuse, wholeNumber } from '../policy/check-settings';

/** With `dlq/`, an operation's name and a conflict's suffix, an id stays within 255 bytes. */
const PLAIN_KEY_BYTES = 140;
const DIGEST_SUFFIX = /~(conflict-[0-9a-f]{12}|[0-9a-f]{32})$/;

export function digest(value: unknown, length = 64): string {
  return hash('sha256', JSON.stringify(value) ?? '').slice(0, length);
}

function sorted(storedValue: StoredValue): StoredValue {
  if (Array.isArray(storedValue)) return storedValue.map(sorted);
  if (!isPlainObject(storedValue)) return storedValue;
  const fields = Object.keys(storedValue).sort();
  return Object.fromEntries(fields.map((field) => [field, sorted(storedValue[field])]));
}

/** Equal for equal inputs, whatever the order of their fields. */
export function fingerprintOf(input: StoredValue): string {
  return digest(sorted(input), 32);
}

/** Equal for a repeat of the provider's answer. */
export function fingerprintOfAnswer(answer: Answer): string {
  return fingerprintOf('error' in answer ? { error: answer.error.tag } : { value: answer.value });
}

export function checkKey(key: unknown, from: string): string {
  const text = typeof key === 'bigint' || Number.isSafeInteger(key) ? String(key) : key;
  if (typeof text !== 'string' || text === '') {
    throw new InvalidInputError(
      `${from} is ${text === '' ? 'empty' : String(text)}; a key must be text, and not empty`,
    );
  }
  if (text.length * 3 > LIMITS.keyBytes && utf8Bytes(text) > LIMITS.keyBytes) {
    throw new InvalidInputError(`${from} is ${utf8Bytes(text)} bytes; the limit for a key is ${LIMITS.keyBytes}`);
  }
  return text;
}

/**
 * `<operation>/<key>`. A key that is long, or holds characters that stores mangle, ends in its digest instead.
 *
 * @example
 * await client.status(runIdOf('charge', order.orderId));
 */
export function runIdOf(operation: string, key: string): string {
  const plain = utf8Bytes(key) <= PLAIN_KEY_BYTES && !/[\p{Cc}\p{Cs}]|\s$/u.test(key) && !DIGEST_SUFFIX.test(key);
  return `${operation}/${plain ? key : `${key.slice(0, 60).replace(/[^\w.:-]/g, '_')}~${digest(key, 32)}`}`;
}

/** The id for other content under a key that is taken. */
export function conflictIdOf(id: string, fingerprint: string): string {
  return `${id}~conflict-${fingerprint.slice(0, 12)}`;
}

export function isConflictId(id: string): boolean {
  return DIGEST_SUFFIX.exec(id)?.[1]?.startsWith('conflict-') === true;
}

/** The id of the workflow that tells of the endings of the key with this run. */
export function outcomesIdFor(taskQueue: string, runId: string): string {
  return `outcome/${digest(taskQueue, 8)}/${runId}`;
}

/** Stands for the content in a conflict with another task queue, so that each queue's conflict has an id of its own. */
export function fingerprintOnQueue(fingerprint: string, taskQueue: string): string {
  return digest([taskQueue, fingerprint], 32);
}

/**
 * The input is no part of it until a person changes that input. So two events with one key can never be
 * two charges, even inline, where Temporal does not compare them.
 */
export function idempotencyKeyOf(operation: string, { key, variant }: Identity, keyNumber?: number): string {
  const parts = [operation, key, variant ?? null];
  return digest(keyNumber ? [...parts, keyNumber] : parts);
}

/** What a key's record of calls knows an idempotency key by. */
export function keyMarkOf(operation: string, key: string, idempotencyKey: string): string {
  return idempotencyKey === idempotencyKeyOf(operation, { key }) ? FIRST_KEY : digest(idempotencyKey, 12);
}

/** An attempt's `keyFor`. */
export function keyMakerOf(idempotencyKey: string): (name: string, options?: { length?: number }) => string {
  return (name, options = {}) => {
    if (typeof name !== 'string' || name === '') refuse("keyFor's name", name, 'text, and not empty');
    onlyFields("keyFor's options", options, ['length']);
    return digest([idempotencyKey, name], wholeNumber("keyFor's length", options.length ?? 32, 8, 64));
  };
}

/** The key of a call that has none of its own, made inside a run. `ordinal` tells equal calls of one attempt apart. */
export function innerKeyOf(outerOperation: string, outerKey: string, call: string, ordinal: number): string {
  return `inner-${digest([outerOperation, outerKey, call, ordinal], 32)}`;
}
