import { toError } from '../format/errors/error-record';
import { onlyFields } from '../policy/check-settings';
import { DAY_MS, toMs, type Duration } from '../policy/duration';

// How `run` says that the provider has the request, and answers later.

/**
 * The argument of `context.pending`.
 *
 * @example
 * run: (order, context) => context.pending({ timeout: '3d', poll: '10m' })
 */
export interface PendingOptions {
  /** With no answer by then, the run is parked in doubt. At most a year. */
  timeout: Duration;
  /**
   * How often `reconcile` is asked meanwhile.
   *
   * @default only at the timeout
   */
  poll?: Duration;
}

/**
 * What `context.pending` gives, for `run` to return.
 *
 * @example
 * run: (order, context) => bank.charge(order, context).then(() => context.pending({ timeout: '3d' }))
 */
export class PendingAnswer {
  constructor(private readonly waits: { timeoutMs: number; pollMs?: number }) {}

  /** As a run's progress keeps it. */
  from(nowMs: number): { untilMs: number; pollMs?: number } {
    return { untilMs: nowMs + this.waits.timeoutMs, pollMs: this.waits.pollMs };
  }
}

/** The provider has the request by now, so a bad argument must neither be retried nor be taken for "not done". */
export function pending(options: PendingOptions): PendingAnswer {
  try {
    onlyFields("pending's options", options, ['timeout', 'poll']);
    const { timeout, poll } = options;
    const limits = { leastMs: 1, mostMs: 366 * DAY_MS };
    const pollMs = poll === undefined ? undefined : toMs("pending's poll", poll, limits);
    return new PendingAnswer({ timeoutMs: toMs("pending's timeout", timeout, limits), pollMs });
  } catch (error) {
    throw Object.assign(toError(error), { retryable: false, outcome: 'unknown' });
  }
}
