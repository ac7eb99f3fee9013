// What an error says of the call that threw it.
import { listedAsRetried } from './decide';
import type { ErrorHints } from './error-classes';
import { readError, type Reading } from './hints';
import type { Rules } from './policy';

/** A provider checks logins before it reads the idempotency key, so these say nothing of an earlier call. */
const AT_THE_DOOR = [401, 403];

export function isBug(error: Error): boolean {
  return /^(Type|Range|Reference|Syntax|URI|Eval)Error$/.test(error.name) && !readError(error);
}

/** Only the provider's own no is a refusal. Any other error may come from the line after the charge. */
export function callShownBy(
  error: Error,
  reading: Reading | undefined,
  { outcome, retryable }: ErrorHints,
  rules: Rules,
): 'refused' | 'turned-away' | 'unclear' | 'in-doubt' {
  if (outcome) return outcome === 'unknown' ? 'in-doubt' : 'refused';
  const { status = 0, transient } = reading ?? {};
  if (status >= 400 && status < 500 && !transient) return AT_THE_DOOR.includes(status) ? 'turned-away' : 'refused';
  return retryable === false || (listedAsRetried(rules, error) === false && !isBug(error)) ? 'refused' : 'unclear';
}
