import type { Attempt, ErrorRecord, FailureReason } from './stored/run';

/**
 * Where a run stands.
 *
 * @example
 * const { state, waitingFor, nextAttemptAt } = await client.status('charge/42');
 */
export interface RunStatus {
  id: string;
  operation: string;
  state: 'running' | 'waiting' | 'pending' | 'succeeded' | 'recovered' | 'failed';
  attempts: Attempt[];
  /** ISO 8601: when the next attempt is due. */
  nextAttemptAt?: string;
  /** What a waiting run waits for, where that is not its own policy. */
  waitingFor?: string;
  /** While it is pending: the `data` of `context.pending`, and when it times out, in ISO 8601. */
  pending?: { data?: unknown; until: string };
  /** For a batch, in place of `attempts`: its counts of events, the fewest attempts of any that is left, and their commonest errors in words. */
  events?: { left: number; succeeded: number; failed: number; attempts: number; causes: string[] };
  value?: unknown;
  reason?: FailureReason;
  error?: ErrorRecord;
  deadLetterId?: string;
  /** The run in the Temporal UI. */
  url?: string;
}
