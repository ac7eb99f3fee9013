import { fieldOf, isError, wrappedChain } from '../../policy/error-classes';
import { statusOf, subcodeOf } from '../../policy/http-errors';
import type { ErrorRecord } from '../stored/run';
import { clip, wellFormed } from '../values/limits';
import { maskUrls } from './mask-urls';
import { addOwnFields, OWN_FIELDS_BYTES } from './own-fields';

const CAUSES_KEPT = 5;
/** Text is masked before it is cut, so that no cut leaves the start of a secret. This bounds that work. */
const LONGEST_MASKED = 8000;
/** What says how to retry, and what a client's error is known by. */
const CARRIED = ['retryable', 'retryAfter', 'outcome', 'code', 'status', 'statusCode', 'headers', 'response', 'cause'];

/**
 * Stands for a thrown value that was no error, so that rules and listeners always get one.
 *
 * @example
 * if (error instanceof NonErrorThrown) console.log(error.value);
 */
export class NonErrorThrown extends Error {
  override readonly name = 'NonErrorThrown';

  constructor(readonly value: unknown) {
    super(textOf(value));
    for (const field of CARRIED) {
      const carried = fieldOf(value, field);
      if (carried !== undefined) Object.assign(this, { [field]: carried });
    }
  }
}

function textOf(value: unknown): string {
  const message = fieldOf(value, 'message');
  if (typeof message === 'string') return message;
  try {
    return typeof value === 'object' ? JSON.stringify(value) : String(value);
  } catch {
    return 'a value that cannot be shown';
  }
}

export function toError(thrown: unknown): Error {
  return isError(thrown) ? thrown : new NonErrorThrown(thrown);
}

function typeOf(error: Error): string {
  const name = fieldOf(error, 'name');
  const className = fieldOf(fieldOf(error, 'constructor'), 'name');
  // A subclass that sets no name inherits its parent's, so the class is the better witness unless it is a stock one.
  const stock = className === 'Error' || className === 'DOMException' || Object.hasOwn(error, 'name');
  const type = stock || !className ? name : className;
  return typeof type === 'string' && type ? clip(type, 100) : 'Error';
}

function recordOne(error: Error, messageLength: number): ErrorRecord {
  const inner = fieldOf(error, 'errors');
  const message = textOf(error) || (Array.isArray(inner) ? inner.slice(0, 3).map(textOf).join('; ') : '');
  const masked = maskUrls(message.slice(0, LONGEST_MASKED));
  const record: ErrorRecord = { type: wellFormed(typeOf(error)), message: wellFormed(clip(masked, messageLength)) };
  const [code, status, subcode] = [fieldOf(error, 'code'), statusOf(error), subcodeOf(error)];
  if (typeof code === 'string') record.code = clip(code, 100);
  // A DOMException's number only repeats its name.
  if (typeof code === 'number' && Object.prototype.toString.call(error) !== '[object DOMException]') record.code = code;
  if (status !== undefined) record.status = status;
  if (subcode !== undefined) record.subcode = subcode;
  return record;
}

let lastFrames = { raw: '', kept: '' };

/** In a storm one error follows another with the same frames. */
function framesOf(trace: string): string {
  const tail = trace.slice(-20_000);
  const raw = tail.slice(Math.max(0, tail.search(/^[ \t]+at /m)));
  if (raw !== lastFrames.raw) {
    const frames = raw.split('\n').filter((line) => /^\s+at /.test(line));
    lastFrames = { raw, kept: wellFormed(clip(maskUrls(frames.join('\n')), 3000)) };
  }
  return lastFrames.kept;
}

/** Anything thrown, as bounded plain data. */
export function recordError(thrown: unknown, { stack = false, fields = false } = {}): ErrorRecord {
  const error = toError(thrown);
  const record = recordOne(error, 1000);
  let roomBytes = fields ? addOwnFields(record, error, OWN_FIELDS_BYTES) : 0;
  let last = record;
  for (const cause of wrappedChain(error).slice(1, CAUSES_KEPT + 1)) {
    last.cause = recordOne(toError(cause), 300);
    last = last.cause;
    if (roomBytes > 0 && isError(cause)) roomBytes = addOwnFields(last, cause, roomBytes);
    // Wrapping a client's error must not hide what the server answered.
    if (last.status !== undefined) record.status ??= last.status;
    if (last.subcode !== undefined) record.subcode ??= last.subcode;
  }
  const trace = stack ? fieldOf(error, 'stack') : undefined;
  if (typeof trace === 'string') record.stack = framesOf(trace);
  return record;
}

/** An error again from its record, for when the real one was thrown in another process. */
export function reviveError({ type, message, cause, ...fields }: ErrorRecord, prototype?: object): Error {
  const error = new Error(message, cause && { cause: reviveError(cause) });
  // Frameworks and users' handlers read a status under either name.
  Object.assign(error, { name: type }, fields, fields.status && { statusCode: fields.status });
  return prototype ? (Object.setPrototypeOf(error, prototype) as Error) : error;
}

export function messageOf(thrown: unknown): string {
  return recordOne(toError(thrown), 1000).message;
}
