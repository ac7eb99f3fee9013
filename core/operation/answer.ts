import { randomUUID } from 'node:crypto';
import { recordError, toError } from '../format/errors/error-record';
import type { Answer } from '../format/stored/answers';
import type { EndValue, StoredValue } from '../format/stored/run';
import { decode, encode } from '../format/values/stored-value';
import { onlyFields, refuse } from '../policy/check-settings';
import { hintsOf } from '../policy/hints';
import { digest, fingerprintOf, keyMarkOf } from '../runtime/ids';
import { validate } from './input/validate';
import type { Operation } from './operation';
import { PendingAnswer } from './pending';

// What a caller gives `settle`, as the run takes it.

/**
 * The provider's answer: the value that the run ends with, or the error that its pending attempt has met.
 *
 * @example
 * await client.settle(charge, '42', { error: new Error('insufficient funds'), id: 'evt_7' });
 */
export type ProviderAnswer<Value = unknown> = (
  | { value: [Value] extends [PendingAnswer] ? unknown : Value; error?: undefined }
  | { error: unknown; value?: undefined }
) & {
  /** The provider's id of this event. It tells a repeat from a later attempt that fails in the same words. */
  id?: string;
  /**
   * The `context.idempotencyKey` of the call that it is about.
   *
   * @default an error counts only where the key has used one idempotency key; otherwise `reconcile` is asked
   */
  idempotencyKey?: string;
};

function classesOf(error: object): string[] {
  const parent: object | null = Object.getPrototypeOf(error);
  return parent ? [parent.constructor.name, ...classesOf(parent)] : [];
}

/** `parsed` is what `output` has made of the value that was `given`. Throws if that cannot be stored. */
export function endValueOf(given: unknown, parsed: unknown, what: string): EndValue {
  const value = encode(parsed, what);
  if (given === parsed) return { value };
  try {
    const givenAs = fingerprintOf(encode(given, what));
    return givenAs === fingerprintOf(value) ? { value } : { value, givenAs };
  } catch {
    // What cannot be stored cannot come as an answer either.
    return { value };
  }
}

/** The value as the run would return it. Throws `InvalidInputError` for one that `output` refuses. */
export async function parsedValueOf(operation: Operation | undefined, value: StoredValue): Promise<StoredValue> {
  if (!operation?.definition.output) return value;
  const what = `${operation.name}: value`;
  return encode(await validate(operation.definition.output, decode(value), what), what);
}

export function readAnswer(name: string, key: string, given: ProviderAnswer): Answer {
  onlyFields(`an answer for ${name}`, given, ['value', 'error', 'id', 'idempotencyKey']);
  if (given.error === undefined ? !('value' in given) : given.value !== undefined)
    refuse(`an answer for ${name}`, given, 'either { value } or { error }');
  const { idempotencyKey } = given;
  if (idempotencyKey !== undefined && (typeof idempotencyKey !== 'string' || idempotencyKey === ''))
    refuse(`${name}: idempotencyKey`, idempotencyKey, "the call's context.idempotencyKey, or left out");
  const about = idempotencyKey && keyMarkOf(name, key, idempotencyKey);
  const id = randomUUID();
  if (given.error === undefined) return { id, value: encode(given.value, `${name}: value`), about };
  const error = toError(given.error);
  const { retryable, retryAfter } = hintsOf(error);
  const record = recordError(error, { fields: true });
  const hasOwnId = given.id !== undefined;
  const tag = digest(given.id ?? (about ? [record, about] : record), 16);
  return { id, error: { record, classes: classesOf(error), hints: { retryable, retryAfter }, tag, hasOwnId, about } };
}
