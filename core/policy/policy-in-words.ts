import { formatMs, LONGEST_WAIT_MS } from './duration';
import type { ErrorClass } from './error-classes';
import type { Policy, Schedule } from './policy';

function waitsInWords({ backoff, delayMs, multiplier, maxDelayMs }: Schedule): string {
  const cap = maxDelayMs < LONGEST_WAIT_MS ? ` up to ${formatMs(maxDelayMs)}` : '';
  if (backoff === 'random') return `${formatMs(delayMs)} to ${formatMs(maxDelayMs)} apart`;
  if (backoff === 'custom') return `custom waits${cap}`;
  if (backoff)
    return `waits of ${backoff.slice(0, 6).map(formatMs).join(', ')}${backoff.length > 6 ? ', …' : ''}${cap}`;
  if (multiplier === 1) return `${formatMs(Math.min(delayMs, maxDelayMs))} apart`;
  return `waits of ${formatMs(delayMs)} × ${multiplier}${cap}`;
}

/** The policy as one line, such as `3 attempts, 2 s apart, only for BankApiError`. */
export function inWords({ schedule, rules }: Policy): string {
  const names = (classes: readonly ErrorClass[]): string => classes.map(({ name }) => name).join(' or ');
  if (schedule.maxAttempts === 1) return '1 attempt';
  const parts = [`${schedule.maxAttempts} attempts`, waitsInWords(schedule)];
  if (schedule.jitter !== 'none') parts.push(`${schedule.jitter} jitter`);
  if (schedule.maxElapsedMs) parts.push(`within ${formatMs(schedule.maxElapsedMs)}`);
  if (rules.retryIf) return [...parts, 'where retryIf agrees'].join(', ');
  if (rules.retryFor.length > 0) parts.push(`only for ${names(rules.retryFor)}`);
  if (rules.noRetryFor.length > 0) parts.push(`never for ${names(rules.noRetryFor)}`);
  return parts.join(', ');
}
