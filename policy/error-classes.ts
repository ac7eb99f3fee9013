import { refuse } from './refusal';

/** A class of errors. Its subclasses belong to it. */
export type ErrorClass<E extends Error = Error> = abstract new (...args: never[]) => E;

/** Fields that any thrown error may carry to steer its own retry. */
export interface ErrorHints {
  /** `false` stops the retries. */
  retryable?: boolean;
  /** Milliseconds: wait at least this long, even past `maxDelay`. */
  retryAfter?: number;
  /** `'unknown'`: the other side may have acted. */
  outcome?: 'unknown';
}

/** An attempt that never gave its answer. It is retried whatever the policy's error rules say. */
export abstract class InterruptedError extends Error implements ErrorHints {
  readonly outcome = 'unknown';
}

/** The attempt ran past the operation's `timeout`. Its outcome is unknown. */
export class AttemptTimeoutError extends InterruptedError {
  override readonly name = 'AttemptTimeoutError';
}

/** The worker died or froze during the attempt. Its outcome is unknown. */
export class WorkerLostError extends InterruptedError {
  override readonly name = 'WorkerLostError';

  constructor() {
    super('the worker stopped answering during this attempt');
  }
}

const MOST_CAUSES = 32;

/** Reads a field of something thrown, which may be anything, with getters that throw in turn. */
export function fieldOf(thrown: unknown, field: string): unknown {
  try {
    return (thrown as Record<string, unknown> | null | undefined)?.[field];
  } catch {
    return undefined;
  }
}

/** Also true of errors from another realm, such as Node's own under jest. */
export function isError(value: unknown): value is Error {
  return value instanceof Error || Object.prototype.toString.call(value) === '[object Error]';
}

/** The error and its causes, outermost first, each once. */
export function causeChain(error: unknown): unknown[] {
  const chain = [error];
  for (let cause = fieldOf(error, 'cause'); cause != null; cause = fieldOf(cause, 'cause')) {
    if (chain.includes(cause) || chain.length === MOST_CAUSES) break;
    chain.push(cause);
  }
  return chain;
}

/** Steps from the error's own class up to `errorClass`; `Infinity` when it is no ancestor. */
export function distance(error: unknown, errorClass: ErrorClass): number {
  let steps = 0;
  if (typeof error === 'object' && error !== null) {
    for (let link: unknown = Object.getPrototypeOf(error); link; link = Object.getPrototypeOf(link), steps++) {
      if (link === errorClass.prototype) return steps;
    }
  }
  return errorClass === Error && isError(error) ? steps : Infinity;
}

/** The outermost value of each hint, so that wrapping an error does not hide what it knew. */
export function hintsOf(error: unknown): ErrorHints {
  const hints: ErrorHints = {};
  for (const link of causeChain(error)) {
    const retryable = fieldOf(link, 'nonRetryable') === true ? false : fieldOf(link, 'retryable');
    const retryAfter = fieldOf(link, 'retryAfter');
    if (typeof retryable === 'boolean') hints.retryable ??= retryable;
    if (typeof retryAfter === 'number' && retryAfter > 0) hints.retryAfter ??= retryAfter;
    if (fieldOf(link, 'outcome') === 'unknown') hints.outcome = 'unknown';
  }
  return hints;
}

export function checkErrorClass(field: string, value: unknown): void {
  if (typeof value !== 'function' || !(value === Error || isError(value.prototype) || 'captureStackTrace' in value)) {
    refuse(field, value, 'an error class');
  }
}
