import { toError } from '../format/errors/error-record';
import type { Progress, StoredValue } from '../format/stored/run';
import { LIMITS } from '../format/values/limits';
import { encode } from '../format/values/stored-value';
import { onlyFields } from '../policy/check-settings';
import { DAY_MS, toMs, type Duration } from '../policy/duration';

// How `run` or `reconcile` says that the provider has the request, and answers later.

/**
 * The argument of `context.pending`.
 *
 * @example
 * run: (order, context) => context.pending({ timeout: '3d', poll: '10m' })
 */
export interface PendingOptions {
  /** With no answer so long after it first became pending, the run is parked in doubt. At most a year. */
  timeout: Duration;
  /**
   * How often `reconcile` is asked meanwhile.
   *
   * @default only at the timeout
   */
  poll?: Duration;
  /**
   * What the caller needs in order to go on, such as a client secret. Up to 16 KiB. Only `status` and `until: 'pending'` give it.
   *
   * @default none; from `reconcile`, what the run had
   */
  data?: unknown;
}

/**
 * What `context.pending` gives, for `run` or `reconcile` to return.
 *
 * @example
 * run: (order, context) => bank.charge(order, context).then(() => context.pending({ timeout: '3d' }))
 */
export class PendingAnswer {
  constructor(private readonly waits: { timeoutMs: number; pollMs?: number; data?: StoredValue }) {}

  /** As the progress of a run keeps it that has been pending since then. */
  from(sinceMs: number): NonNullable<Progress['pending']> {
    const { timeoutMs, pollMs, data } = this.waits;
    return { sinceMs, untilMs: sinceMs + timeoutMs, pollMs, data };
  }
}

/** The provider has the request by now, so a bad argument must neither be retried nor be taken for "not done". */
export function pending(options: PendingOptions): PendingAnswer {
  try {
    onlyFields("pending's options", options, ['timeout', 'poll', 'data']);
    const { timeout, poll } = options;
    const limits = { leastMs: 1, mostMs: 366 * DAY_MS };
    const pollMs = poll === undefined ? undefined : toMs("pending's poll", poll, limits);
    const data = encode(options.data, "pending's data", LIMITS.pendingDataBytes);
    return new PendingAnswer({ timeoutMs: toMs("pending's timeout", timeout, limits), pollMs, data });
  } catch (error) {
    throw Object.assign(toError(error), { retryable: false, outcome: 'unknown' });
  }
}
