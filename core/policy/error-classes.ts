import { refuse } from './check-settings';

/**
 * A class of errors. Its subclasses belong to it.
 *
 * @example
 * const retryFor: ErrorClass[] = [BankApiError];
 */
export type ErrorClass<E extends Error = Error> = abstract new (...args: never[]) => E;

/**
 * Fields that any thrown error may carry to steer its own retry.
 *
 * @example
 * throw Object.assign(new Error('the bank is busy'), { retryAfter: 30_000 } satisfies ErrorHints);
 */
export interface ErrorHints {
  /** `false` stops the retries. */
  retryable?: boolean;
  /** Milliseconds: wait at least this long, even past `maxDelay`. */
  retryAfter?: number;
  /** `'unknown'`: the other side may have acted. `'not-done'`: it has not. */
  outcome?: 'unknown' | 'not-done';
}

/** An attempt that never gave its answer. It is retried whatever the policy's error rules say. */
export abstract class InterruptedError extends Error implements ErrorHints {
  readonly outcome = 'unknown';
}

/**
 * The attempt ran past the operation's `timeout`. Its outcome is unknown.
 *
 * @example
 * recover: [on(AttemptTimeoutError, () => 'PENDING_REVIEW')]
 */
export class AttemptTimeoutError extends InterruptedError {
  override readonly name = 'AttemptTimeoutError';
}

/**
 * The worker died or froze during the attempt. Its outcome is unknown.
 *
 * @example
 * listeners: [{ onError: ({ error }) => error instanceof WorkerLostError && console.warn('a worker died') }]
 */
export class WorkerLostError extends InterruptedError {
  override readonly name = 'WorkerLostError';

  constructor() {
    super('the worker stopped answering during this attempt');
  }
}

export class WorkerStoppedError extends InterruptedError {
  override readonly name = 'WorkerStoppedError';

  constructor() {
    super('the worker was stopped while this call waited for another operation');
  }
}

const MOST_CAUSES = 32;

/** Reads a field of something thrown, which may be anything, with getters that throw in turn. */
export function fieldOf(thrown: unknown, field: PropertyKey): unknown {
  try {
    return (thrown as Record<PropertyKey, unknown> | null | undefined)?.[field];
  } catch {
    return undefined;
  }
}

/** Also true of errors from another realm, such as Node's own under jest. */
export function isError(value: unknown): value is Error {
  return (
    value instanceof Error ||
    ['[object Error]', '[object DOMException]'].includes(Object.prototype.toString.call(value))
  );
}

/** Where clients keep the error that they wrap: the standard field, then Stripe's, and those of database libraries. */
const CAUSE_FIELDS = ['cause', 'detail', 'originalError', 'original', 'driverError'];

/** A field such as PostgreSQL's `detail` holds text, which is no cause. */
function wrappedBy(error: unknown): unknown[] {
  const wrapped: unknown[] = [];
  for (const field of CAUSE_FIELDS) {
    const inner = fieldOf(error, field);
    if (inner == null) continue;
    if (field === 'cause' && Array.isArray(inner)) wrapped.push(...inner);
    else if (field === 'cause' || isError(inner)) wrapped.push(inner);
  }
  return wrapped;
}

/** The errors directly inside this one. An `AggregateError` has several. */
export function causesOf(error: unknown): unknown[] {
  const errors = fieldOf(error, 'errors');
  return [...wrappedBy(error), ...(Array.isArray(errors) ? errors.filter(isError) : [])];
}

function chainBy(error: unknown, next: (link: unknown) => unknown): unknown[] {
  const chain = [error];
  for (let cause = next(error); cause != null; cause = next(cause)) {
    if (chain.includes(cause) || chain.length === MOST_CAUSES) break;
    chain.push(cause);
  }
  return chain;
}

/** The error and each `cause` in turn, outermost first, each once. */
export function causeChain(error: unknown): unknown[] {
  return chainBy(error, (link) => fieldOf(link, 'cause'));
}

/** Likewise, and through the fields in which clients keep the error that they wrap. */
export function wrappedChain(error: unknown): unknown[] {
  return chainBy(error, (link) => wrappedBy(link)[0]);
}

/** Steps from the error's own class up to `errorClass`; `Infinity` when it is no ancestor. */
export function distance(error: unknown, errorClass: ErrorClass): number {
  let steps = 0;
  if (typeof error === 'object' && error !== null) {
    for (let link: unknown = Object.getPrototypeOf(error); link; link = Object.getPrototypeOf(link)) {
      if (link === errorClass.prototype) return steps;
      steps++;
    }
  }
  return errorClass === Error && isError(error) ? steps : Infinity;
}

export function checkErrorClass(field: string, value: unknown): void {
  if (typeof value !== 'function' || !(value === Error || isError(value.prototype) || 'captureStackTrace' in value)) {
    refuse(field, value, 'an error class');
  }
}
