import { atOnce, refuse } from './check-settings';
import { toMs } from './duration';
import { type Policy, readPolicy, type RetryPolicy } from './policy';

const MOST_PLANNED_ATTEMPTS = 10_000_000;
const JITTER_FLOOR = { none: 1, equal: 0.5, full: 0 };

function uncappedMs({ schedule, rules }: Policy, attempt: number, error: Error): number {
  const { backoff, delayMs, multiplier, maxDelayMs } = schedule;
  if (backoff === 'random') return maxDelayMs;
  if (Array.isArray(backoff)) return backoff[Math.min(attempt, backoff.length) - 1] ?? delayMs;
  if (backoff === 'custom' && rules.customBackoff) {
    return toMs('the result of retry.backoff', atOnce('backoff', rules.customBackoff({ attempt, error })), {
      mostMs: Infinity,
    });
  }
  // The power overflows to Infinity late in a long policy, and 0 × Infinity is NaN.
  return delayMs === 0 ? 0 : delayMs * multiplier ** (attempt - 1);
}

/** The shortest and longest wait after this attempt. The cap comes first, so jitter still spreads at the cap. */
export function waitRangeMs(policy: Policy, attempt: number, error: Error): [number, number] {
  const { backoff, delayMs, maxDelayMs, jitter } = policy.schedule;
  const mostMs = Math.round(Math.min(uncappedMs(policy, attempt, error), maxDelayMs));
  return [Math.round((backoff === 'random' ? delayMs : mostMs) * JITTER_FLOOR[jitter]), mostMs];
}

/** The range of each wait in turn, until the attempts or `maxElapsed` run out. */
export function* plannedRangesMs(policy: Policy): Generator<[number, number]> {
  const { maxAttempts, maxElapsedMs = Infinity } = policy.schedule;
  const error = new Error('a planned failure');
  let totalMs = 0;
  for (let attempt = 1; attempt < maxAttempts; attempt++) {
    const range = waitRangeMs(policy, attempt, error);
    totalMs += range[1];
    if (totalMs > maxElapsedMs) return;
    yield range;
  }
}

/**
 * The planned waits in milliseconds, before jitter. For `backoff: 'random'` each is the upper end.
 *
 * @example
 * waits({ maxAttempts: 4, delay: '1s', multiplier: 2 }); // [1000, 2000, 4000]
 */
export function waits(given: RetryPolicy = {}): number[] {
  const policy = readPolicy(given);
  const planned: number[] = [];
  for (const [, mostMs] of plannedRangesMs(policy)) {
    if (planned.push(mostMs) > MOST_PLANNED_ATTEMPTS) {
      refuse('retry.maxAttempts', given.maxAttempts, `at most ${MOST_PLANNED_ATTEMPTS} for its waits to be listed`);
    }
  }
  return planned;
}
