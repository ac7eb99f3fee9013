import { fieldOf } from '../../policy/error-classes';
import type { ErrorRecord } from '../stored/run';
import { clip, jsonBytes, wellFormed } from '../values/limits';
import { isPlainObject } from '../values/stored-value';
import { maskUrls } from './mask-urls';

// Which of an error's own fields are kept on record: small plain ones that hold no secret.

/** For the fields of an error and all its causes. */
export const OWN_FIELDS_BYTES = 600;
const LONGEST_TEXT = 200;
const MOST_LOOKED_AT = 40;
const DEEPEST = 2;

/** The record has these already, or they would steer a retry when the error is made again from it. */
const TAKEN =
  /^(name|type|message|stack|cause|errors|code|status|statusCode|subcode|retryable|nonRetryable|retryAfter|outcome)$/;
/** Where clients hang the whole exchange, with its headers and its data. */
const CARRIERS =
  /^([_$].*|req|res|request|response|config|options|.*headers|.*body|data|raw|payload|input|value|sql|query|parameters|args|command|cmd|env|std(out|err))$/i;
const SECRETS =
  /pass(word|wd|phrase)?$|secret|token|authorization|^auth$|cookie|credential|(api|access|private).?key|signature|session|card.?number|^(pan|cvc|cvv|pin|iban)$/i;

function plainValue(value: unknown, depth: number): unknown {
  if (typeof value === 'string') return wellFormed(clip(maskUrls(value.slice(0, 10 * LONGEST_TEXT)), LONGEST_TEXT));
  if (value === null || typeof value === 'boolean' || Number.isFinite(value)) return value;
  if (depth === DEEPEST) return undefined;
  if (Array.isArray(value)) return value.slice(0, MOST_LOOKED_AT).map((item) => plainValue(item, depth + 1) ?? null);
  const isLiteral = isPlainObject(value) && Object.getPrototypeOf(Object.getPrototypeOf(value) ?? {}) === null;
  return isLiteral ? Object.fromEntries(plainEntries(value, depth + 1)) : undefined;
}

function plainEntries(holder: object, depth: number): [string, unknown][] {
  return Object.keys(holder)
    .slice(0, MOST_LOOKED_AT)
    .filter((field) => !(depth === 0 && TAKEN.test(field)) && !CARRIERS.test(field) && !SECRETS.test(field))
    .map((field): [string, unknown] => [field, plainValue(fieldOf(holder, field), depth)])
    .filter(([, value]) => value !== undefined);
}

/** Adds those that fit, the smallest first, and gives the room that is left. */
export function addOwnFields(record: ErrorRecord, error: object, roomBytes: number): number {
  if (Object.keys(error).length === 0) return roomBytes;
  const sized = plainEntries(error, 0).map(([field, value]) => ({ field, value, bytes: jsonBytes([field, value]) }));
  let leftBytes = roomBytes;
  for (const { field, value, bytes } of sized.sort((a, b) => a.bytes - b.bytes)) {
    if (bytes > leftBytes) break;
    leftBytes -= bytes;
    record[field] = value;
  }
  return leftBytes;
}

/** Own fields may hold parts of an input, which a log never has. */
export function forLog({ type, message, code, status, subcode, stack, cause }: ErrorRecord): ErrorRecord {
  return { type, message, code, status, subcode, stack, cause: cause && forLog(cause) };
}
