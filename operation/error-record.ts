import { causeChain, fieldOf, isError } from '../policy/error-classes';
import { clip } from './limits';
import type { ErrorRecord } from './shapes';

const CAUSES_KEPT = 5;

/** Stands for a thrown value that was no error, so that rules and listeners always get one. */
export class NonErrorThrown extends Error {
  override readonly name = 'NonErrorThrown';

  constructor(readonly value: unknown) {
    super(textOf(value));
    for (const field of ['retryable', 'retryAfter', 'outcome', 'code', 'status', 'cause']) {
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

/** Temporal refuses a failure whose text is not valid Unicode. */
function wellFormed(text: string): string {
  return text.replace(/\p{Surrogate}/gu, '\ufffd');
}

function recordOne(error: Error, messageLength: number): ErrorRecord {
  const inner = fieldOf(error, 'errors');
  const message = textOf(error) || (Array.isArray(inner) ? inner.slice(0, 3).map(textOf).join('; ') : '');
  const record: ErrorRecord = { type: wellFormed(typeOf(error)), message: wellFormed(clip(message, messageLength)) };
  const code = fieldOf(error, 'code');
  const status = fieldOf(error, 'status') ?? fieldOf(error, 'statusCode');
  if (typeof code === 'string') record.code = clip(code, 100);
  if (typeof code === 'number') record.code = code;
  if (typeof status === 'number') record.status = status;
  return record;
}

/** Anything thrown, as bounded plain data. */
export function recordError(thrown: unknown, { stack = false } = {}): ErrorRecord {
  const error = toError(thrown);
  const record = recordOne(error, 1000);
  let last = record;
  for (const cause of causeChain(error).slice(1, CAUSES_KEPT + 1)) last = last.cause = recordOne(toError(cause), 300);
  const trace = stack ? fieldOf(error, 'stack') : undefined;
  if (typeof trace === 'string') {
    const frames = trace
      .slice(-20_000)
      .split('\n')
      .filter((line) => /^\s+at /.test(line));
    record.stack = wellFormed(clip(frames.join('\n'), 3000));
  }
  return record;
}

/** An error again from its record, for when the real one was thrown in another process. */
export function reviveError({ type, message, cause, ...fields }: ErrorRecord, prototype?: object): Error {
  const error = new Error(message, cause && { cause: reviveError(cause) });
  Object.assign(error, { name: type }, fields);
  return prototype ? (Object.setPrototypeOf(error, prototype) as Error) : error;
}

export function messageOf(thrown: unknown): string {
  return recordOne(toError(thrown), 1000).message;
}
