import type { Pause } from './stored/pauses';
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
  /** Where its operation has them. */
  subject?: string;
  tenant?: string;
  /** Those that have ended. */
  attempts: Attempt[];
  /** ISO 8601: when the attempt began that is being made now. */
  underWaySince?: string;
  /** Where a call may have been made that `attempts` does not show: why that cannot be read. */
  missing?: string;
  /** It is a workflow of your own. Its steps make the attempts, and `history` has them. */
  isWorkflow?: true;
  /** While it is open and its operation is paused. */
  pause?: Pause;
  /** ISO 8601: when the next attempt is due. */
  nextAttemptAt?: string;
  /** What a waiting run waits for, where that is not its own policy. */
  waitingFor?: string;
  /** While it is pending: the `data` of `context.pending`; and in ISO 8601, when it times out and when `reconcile` is next asked. */
  pending?: { data?: unknown; until: string; nextPollAt?: string };
  /** For a batch, in place of `attempts`: its counts of events, the fewest attempts of any that is left, and their commonest errors in words. */
  events?: { left: number; succeeded: number; failed: number; attempts: number; causes: string[] };
  value?: unknown;
  reason?: FailureReason;
  error?: ErrorRecord;
  deadLetterId?: string;
  /** The run in the Temporal UI. */
  url?: string;
}
