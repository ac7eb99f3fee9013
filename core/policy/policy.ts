import { onlyFields, refuse, refuseAsync, wholeNumber } from './check-settings';
import { DAY_MS, type Duration, formatMs, LONGEST_WAIT_MS, toMs } from './duration';
import { checkErrorClass, type ErrorClass } from './error-classes';

/**
 * Gives the wait after a failed attempt. `attempt` counts from 1.
 *
 * @example
 * retry: { backoff: ({ attempt }) => attempt * 1000 }
 */
export type CustomBackoff = (failure: { attempt: number; error: Error }) => Duration;

/**
 * Whether to retry, and how long to wait.
 *
 * @example
 * retry: { maxAttempts: 5, delay: '1s', multiplier: 2, maxDelay: '30s', jitter: 'full' }
 */
export interface RetryPolicy {
  /**
   * Calls in all, the first included.
   *
   * @default 3
   */
  maxAttempts?: number;
  /**
   * The first wait.
   *
   * @default 1 s
   */
  delay?: Duration;
  /**
   * Each wait is this many times the one before.
   *
   * @default 1
   */
  multiplier?: number;
  /**
   * The longest wait.
   *
   * @default none, but no wait passes 30 days
   */
  maxDelay?: Duration;
  /**
   * `'full'` waits from 0 to the wait, `'equal'` from half of it to all of it.
   *
   * @default 'none'
   */
  jitter?: 'none' | 'full' | 'equal';
  /**
   * `'random'` (from `delay` to `maxDelay`), a list whose last entry repeats, or a function.
   *
   * @default `delay`, times `multiplier` after each attempt
   */
  backoff?: 'random' | readonly Duration[] | CustomBackoff;
  /**
   * No attempt starts later than this after the first.
   *
   * @default no limit
   */
  maxElapsed?: Duration;
  /**
   * Retry only these classes and their subclasses.
   *
   * @default every error
   */
  retryFor?: readonly ErrorClass[];
  /**
   * Never retry these classes and their subclasses.
   *
   * @default none
   */
  noRetryFor?: readonly ErrorClass[];
  /**
   * Decides in place of `retryFor` and `noRetryFor`.
   *
   * @default `retryFor` and `noRetryFor` decide
   */
  retryIf?: (error: Error, attempt: number) => boolean;
}

/** The numbers of a policy. A run's history holds them, so a later change leaves that run alone. */
export interface Schedule {
  maxAttempts: number;
  delayMs: number;
  multiplier: number;
  maxDelayMs: number;
  jitter: 'none' | 'full' | 'equal';
  backoff?: 'random' | 'custom' | number[];
  maxElapsedMs?: number;
}

/** The code of a policy. It cannot be stored, so it always comes from the running definition. */
export interface Rules {
  retryFor: readonly ErrorClass[];
  noRetryFor: readonly ErrorClass[];
  retryIf?: RetryPolicy['retryIf'];
  customBackoff?: CustomBackoff;
}

export interface Policy {
  schedule: Schedule;
  rules: Rules;
}

export const SCHEDULE_FIELDS = [
  'maxAttempts',
  'delay',
  'multiplier',
  'maxDelay',
  'jitter',
  'backoff',
  'maxElapsed',
] as const;
const FIELDS = [...SCHEDULE_FIELDS, 'retryFor', 'noRetryFor', 'retryIf'];
/** Temporal counts attempts in a signed 32-bit integer. */
const MOST_ATTEMPTS = 2 ** 31 - 1;
const MOST_LISTED_WAITS = 1000;

function readBackoff(at: string, { backoff, maxDelay, multiplier = 1 }: RetryPolicy): Schedule['backoff'] {
  if (backoff === undefined) return undefined;
  if (multiplier !== 1) refuse(`${at}.multiplier`, multiplier, 'left out where backoff is given');
  if (typeof backoff === 'function') return 'custom';
  if (backoff === 'random') {
    if (maxDelay === undefined) refuse(`${at}.maxDelay`, maxDelay, "given where backoff is 'random'");
    return backoff;
  }
  if (!Array.isArray(backoff) || backoff.length === 0 || backoff.length > MOST_LISTED_WAITS) {
    refuse(`${at}.backoff`, backoff, `'random', a list of 1 to ${MOST_LISTED_WAITS} durations, or a function`);
  }
  return backoff.map((wait, index) => toMs(`${at}.backoff[${index}]`, wait));
}

function readClasses(field: string, classes: readonly ErrorClass[] = []): readonly ErrorClass[] {
  if (!Array.isArray(classes)) refuse(field, classes, 'a list of error classes');
  classes.forEach((errorClass, index) => checkErrorClass(`${field}[${index}]`, errorClass));
  return classes;
}

/** Checks a policy and fills in its defaults. `at` is how messages name it. */
export function readPolicy(given: RetryPolicy = {}, at = 'retry'): Policy {
  onlyFields(at, given, FIELDS);
  const { maxAttempts = 3, delay = 1000, multiplier = 1, maxDelay = LONGEST_WAIT_MS, jitter = 'none' } = given;
  const { maxElapsed, retryIf, backoff } = given;
  if (!Number.isFinite(multiplier) || multiplier < 1) refuse(`${at}.multiplier`, multiplier, '1 or more');
  if (!['none', 'full', 'equal'].includes(jitter)) refuse(`${at}.jitter`, jitter, "'none', 'full' or 'equal'");
  if (retryIf !== undefined && typeof retryIf !== 'function') refuse(`${at}.retryIf`, retryIf, 'a function');
  refuseAsync(`${at}.retryIf`, retryIf);
  refuseAsync(`${at}.backoff`, backoff);
  const delayMs = toMs(`${at}.delay`, delay);
  const maxDelayMs = toMs(`${at}.maxDelay`, maxDelay);
  if (maxDelayMs < delayMs && (given.delay !== undefined || backoff === 'random')) {
    refuse(`${at}.maxDelay`, maxDelay, `at least delay (${formatMs(delayMs)})`);
  }
  return {
    schedule: {
      maxAttempts: wholeNumber(`${at}.maxAttempts`, maxAttempts, 1, MOST_ATTEMPTS),
      delayMs,
      multiplier,
      maxDelayMs,
      jitter,
      backoff: readBackoff(at, given),
      maxElapsedMs:
        maxElapsed === undefined
          ? undefined
          : toMs(`${at}.maxElapsed`, maxElapsed, { leastMs: 1, mostMs: 3650 * DAY_MS }),
    },
    rules: {
      retryFor: readClasses(`${at}.retryFor`, given.retryFor),
      noRetryFor: readClasses(`${at}.noRetryFor`, given.noRetryFor),
      retryIf,
      customBackoff: typeof backoff === 'function' ? backoff : undefined,
    },
  };
}
