import { atOnce } from './check-settings';
import { LONGEST_WAIT_MS } from './duration';
import { causeChain, distance, type ErrorClass, type ErrorHints, InterruptedError } from './error-classes';
import { hintsOf } from './hints';
import type { Policy, Rules } from './policy';
import { waitRangeMs } from './waits';

export type StopReason = 'exhausted' | 'non-retryable' | 'deadline' | 'retry-after' | 'policy-failed';

export type Decision = { retry: true; waitMs: number } | { retry: false; reason: StopReason; policyError?: unknown };

/** Whether the nearest class that the lists name is in `retryFor`. `undefined` where they name none of its classes. */
export function listedAsRetried({ retryFor, noRetryFor }: Rules, error: Error): boolean | undefined {
  if (retryFor.length + noRetryFor.length === 0) return undefined;
  for (const link of causeChain(error)) {
    const nearest = (classes: readonly ErrorClass[]): number => Math.min(...classes.map((c) => distance(link, c)));
    const [yes, no] = [nearest(retryFor), nearest(noRetryFor)];
    if (yes !== Infinity || no !== Infinity) return yes < no;
  }
  return undefined;
}

export interface FailedCall {
  error: Error;
  /** Default: those that the error carries, or its shape shows. */
  hints?: ErrorHints;
  attempt: number;
  elapsedMs: number;
  /** The error is the service's, so the rules for an event's own errors do not end the attempts. */
  isOutage?: boolean;
}

function isWorthRetrying(rules: Rules, error: Error, attempt: number): boolean {
  if (error instanceof InterruptedError) return true;
  if (rules.retryIf) return atOnce('retryIf', rules.retryIf(error, attempt));
  return listedAsRetried(rules, error) ?? rules.retryFor.length === 0;
}

/** What follows a failed attempt. The activity, the inline path and `retry` all ask here. */
export function decide(
  policy: Policy,
  { error, hints = hintsOf(error), attempt, elapsedMs, isOutage = false }: FailedCall,
  random: () => number = Math.random,
): Decision {
  const { rules, schedule } = policy;
  const { retryable, retryAfter = 0 } = hints;
  try {
    const worthRetrying = isOutage || (retryable !== false && isWorthRetrying(rules, error, attempt));
    if (!worthRetrying) return { retry: false, reason: 'non-retryable' };
    if (attempt >= schedule.maxAttempts) return { retry: false, reason: 'exhausted' };
    if (retryAfter > LONGEST_WAIT_MS) return { retry: false, reason: 'retry-after' };
    const [leastMs, mostMs] = waitRangeMs(policy, attempt, error);
    const waitMs = Math.ceil(Math.max(leastMs + random() * (mostMs - leastMs), retryAfter));
    if (elapsedMs + waitMs > (schedule.maxElapsedMs ?? Infinity)) return { retry: false, reason: 'deadline' };
    return { retry: true, waitMs };
  } catch (policyError) {
    return { retry: false, reason: 'policy-failed', policyError };
  }
}
