// What a thrown error means for its retry. The activity, the inline path and `retry` all ask here.
import { atOnce, onlyFields, refuse } from './check-settings';
import { LONGEST_WAIT_MS, toMs, type Duration } from './duration';
import { causeChain, causesOf, fieldOf, InterruptedError, type ErrorHints } from './error-classes';
import { answerIn, hidesEarlierCalls, statusOf } from './http-errors';
import { meaningOfStatus } from './http-status';
import { transportFailureOf } from './transport-errors';

/**
 * What an operation's `hints(error)` may return. Each field wins over what Dogged reads from the error.
 *
 * @example
 * hints: (error) => (error.message.includes('declined') ? { retryable: false, outcome: 'not-done' } : undefined)
 */
export interface GivenHints {
  /** `false` stops the retries. `true` leaves them to the policy, though the error itself says `false`. */
  retryable?: boolean;
  /** Wait at least this long, even past `maxDelay`. */
  retryAfter?: Duration;
  /** `'unknown'`: the other side may have acted. `'not-done'`: it has not. */
  outcome?: 'unknown' | 'not-done';
}

/**
 * Says what an error means, where Dogged cannot tell. It must not be async.
 *
 * @example
 * const onlyReads: HintsFunction = () => ({ outcome: 'not-done' });
 */
export type HintsFunction = (error: Error) => GivenHints | undefined | void;

/** What the shape of an error and its causes shows. */
export interface Reading {
  transient: boolean;
  mayHaveActed: boolean;
  /** The HTTP status, where a server answered. */
  status?: number;
  retryAfterMs?: number;
}

/** Marks an error of Dogged's own clients, which saw the request and so know more than its shape shows. */
export const FULLY_HINTED = Symbol.for('dogged.fullyHinted');

const MOST_ERRORS_READ = 64;

function readOwn(error: unknown): Reading | undefined {
  if (fieldOf(error, FULLY_HINTED)) {
    return { transient: fieldOf(error, 'retryable') === true, mayHaveActed: false, status: statusOf(error) };
  }
  if (error instanceof InterruptedError) return { transient: true, mayHaveActed: true };
  const answer = answerIn(error);
  if (!answer) return transportFailureOf(error);
  const { status, header, keyed } = answer;
  if (status >= 400) return { status, ...meaningOfStatus(status, header, keyed) };
  // The server took the request, and the client then failed to read or follow its answer.
  return { status, transient: transportFailureOf(error)?.transient ?? false, mayHaveActed: true };
}

function readTree(error: unknown, seen: Set<unknown>): Reading | undefined {
  if (seen.has(error) || seen.size >= MOST_ERRORS_READ) return undefined;
  seen.add(error);
  const last = readOwn(error);
  const hides = hidesEarlierCalls(error);
  const own = hides ? { transient: false, ...last, mayHaveActed: true } : last;
  const inner = causesOf(error).flatMap((cause) => readTree(cause, seen) ?? []);
  if (inner.length === 0) return own;
  // A client wraps every failure in one class, such as "fetch failed", so the cause is the better witness.
  const ownStands = own !== undefined && (own.status !== undefined || hides);
  const readings = ownStands ? [own, ...inner] : inner;
  return {
    transient: readings.some(({ transient }) => transient),
    mayHaveActed: readings.some(({ mayHaveActed }) => mayHaveActed),
    status: readings.find(({ status }) => status)?.status,
    retryAfterMs: readings.find(({ retryAfterMs }) => retryAfterMs)?.retryAfterMs,
  };
}

/** `undefined` for an error of no known shape. */
export function readError(error: unknown): Reading | undefined {
  return readTree(error, new Set());
}

/** The outermost value of each hint that the errors carry, so that wrapping one does not hide what it knew. */
function carriedHints(error: unknown): ErrorHints {
  const hints: ErrorHints = {};
  for (const link of causeChain(error)) {
    const retryable = fieldOf(link, 'nonRetryable') === true ? false : fieldOf(link, 'retryable');
    const retryAfter = fieldOf(link, 'retryAfter');
    if (typeof retryable === 'boolean') hints.retryable ??= retryable;
    if (typeof retryAfter === 'number' && retryAfter > 0) hints.retryAfter ??= retryAfter;
    const outcome = fieldOf(link, 'outcome');
    if (outcome === 'unknown') hints.outcome = outcome;
    if (outcome === 'not-done') hints.outcome ??= outcome;
  }
  return hints;
}

/** An error's shape adds a doubt and a wait. It never decides whether to retry: that is the policy's. */
function hintsFrom(error: unknown, reading: Reading | undefined): ErrorHints {
  const hints = carriedHints(error);
  const { mayHaveActed, retryAfterMs } = reading ?? {};
  if (mayHaveActed) hints.outcome = 'unknown';
  // A longer wait would end the retries.
  if (retryAfterMs !== undefined && retryAfterMs <= LONGEST_WAIT_MS) hints.retryAfter ??= retryAfterMs;
  return hints;
}

export function hintsOf(error: unknown): ErrorHints {
  return hintsFrom(error, readError(error));
}

function checkGiven(given: GivenHints): void {
  atOnce('hints', given);
  onlyFields('the result of hints', given, ['retryable', 'retryAfter', 'outcome']);
  const { retryable = true, outcome = 'unknown' } = given;
  if (typeof retryable !== 'boolean') refuse('retryable, from hints,', retryable, 'true or false');
  if (outcome !== 'unknown' && outcome !== 'not-done')
    refuse('outcome, from hints,', outcome, "'unknown' or 'not-done'");
}

/** With the user's `hints` on top. One that fails is reported, and since it might have raised a doubt, there is one. */
export function hintsWith(
  own: HintsFunction | undefined,
  error: Error,
  reading: Reading | undefined,
  report: (fault: unknown) => void,
): ErrorHints {
  const read = hintsFrom(error, reading);
  try {
    const given = own?.(error);
    if (!given) return read;
    checkGiven(given);
    const { retryable = read.retryable, retryAfter = read.retryAfter, outcome = read.outcome } = given;
    return {
      retryable,
      retryAfter: toMs('retryAfter, from hints,', retryAfter ?? 0, { mostMs: Infinity }),
      outcome,
    };
  } catch (fault) {
    report(fault);
    return { ...read, outcome: 'unknown' };
  }
}

/**
 * Whether the error, or a cause, is known to pass: a transport failure, a status that `dogged/http` retries, a
 * database's deadlock, serialisation failure or shutdown, gRPC's UNAVAILABLE, or `retryable: true`. For `retryIf`.
 *
 * @example
 * retry: { maxAttempts: 5, retryIf: isTransient }
 */
export function isTransient(error: unknown): boolean {
  return carriedHints(error).retryable ?? readError(error)?.transient ?? false;
}
