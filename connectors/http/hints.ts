// The hints of dogged/http's own errors. Unlike other clients' errors, they know whether the request was a write.
import { causeChain, type ErrorHints, fieldOf } from '../../core/policy/error-classes';
import { readError } from '../../core/policy/hints';
import { meaningOfStatus } from '../../core/policy/http-status';

export interface Sent {
  /** It only reads, so nothing can have happened twice. */
  safe: boolean;
  keyed: boolean;
}

export function hintsForStatus({ status, headers }: Response, { safe, keyed }: Sent): ErrorHints {
  const { transient, mayHaveActed, retryAfterMs } = meaningOfStatus(status, (name) => headers.get(name), keyed);
  return { retryable: transient, retryAfter: retryAfterMs, outcome: mayHaveActed && !safe ? 'unknown' : undefined };
}

/** The reason lies in a cause, or where several addresses were tried, in that cause's `errors`. */
function rootOf(error: unknown): unknown {
  const links = causeChain(error).flatMap((link) => [fieldOf(link, 'errors') ?? [], link].flat());
  return links.find((link) => typeof fieldOf(link, 'code') === 'string') ?? links.at(-1);
}

export function hintsForSilence(error: unknown, { safe }: Sent): ErrorHints & { code: string; root: unknown } {
  const root = rootOf(error);
  const given = fieldOf(root, 'code');
  const { transient, mayHaveActed } = readError(error) ?? { transient: true, mayHaveActed: true };
  return {
    code: typeof given === 'string' ? given : String(fieldOf(root, 'name') ?? 'Error'),
    root,
    retryable: transient,
    outcome: mayHaveActed && !safe ? 'unknown' : undefined,
  };
}
