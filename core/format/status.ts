import type { Attempt, ErrorRecord, FailureReason } from './stored-run';

/** Where a run stands. */
export interface RunStatus {
  id: string;
  operation: string;
  state: 'running' | 'waiting' | 'succeeded' | 'recovered' | 'failed';
  attempts: Attempt[];
  /** ISO 8601: when the next attempt is due. */
  nextAttemptAt?: string;
  /** What a waiting run waits for, where that is not its own policy. */
  waitingFor?: string;
  value?: unknown;
  reason?: FailureReason;
  error?: ErrorRecord;
  deadLetterId?: string;
  /** The run in the Temporal UI. */
  url?: string;
}
