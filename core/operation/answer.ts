import { randomUUID } from 'node:crypto';
import { recordError, toError } from '../format/errors/error-record';
import type { Answer, EndValue, StoredValue } from '../format/stored/run';
import { decode, encode } from '../format/values/stored-value';
import { onlyFields, refuse } from '../policy/check-settings';
import { hintsOf } from '../policy/hints';
import { digest, fingerprintOf } from '../runtime/ids';
import type { Operation } from './operation';
import { validate } from './input/validate';
import { PendingAnswer } from './pending';

// What a caller gives `settle`, as the run takes it.

/**
 * The provider's answer: the value that the run ends with, or the error that its pending attempt has met.
 *
 * @example
 * await client.settle(charge, '42', { error: new Error('insufficient funds'), id: 'evt_7' });
 */
export type ProviderAnswer<Value = unknown> =
  | { value: [Value] extends [PendingAnswer] ? unknown : Value; error?: undefined; id?: string }
  | {
      error: unknown;
      value?: undefined;
      /** The provider's id of this event. It tells a repeat from a later attempt that fails in the same words. */
      id?: string;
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

/** Throws `InvalidInputError` for a value that `output` refuses. `parsed` is the value as the run would return it. */
export async function readAnswer(
  name: string,
  operation: Operation | undefined,
  given: ProviderAnswer,
): Promise<{ answer: Answer; parsed?: StoredValue }> {
  onlyFields(`an answer for ${name}`, given, ['value', 'error', 'id']);
  if (given.error === undefined ? !('value' in given) : given.value !== undefined)
    refuse(`an answer for ${name}`, given, 'either { value } or { error }');
  const id = randomUUID();
  if (given.error === undefined) {
    const output = operation?.definition.output;
    const value = encode(given.value, `${name}: value`);
    const parsed = output ? encode(await validate(output, decode(value), `${name}: value`), `${name}: value`) : value;
    return { answer: { id, value }, parsed };
  }
  const error = toError(given.error);
  const { retryable, retryAfter } = hintsOf(error);
  const record = recordError(error, { fields: true });
  const hasOwnId = given.id !== undefined;
  const tag = digest(given.id ?? record, 16);
  return {
    answer: {
      id,
      error: { record, classes: classesOf(error), hints: { retryable, retryAfter }, tag, hasOwnId },
    },
  };
}
