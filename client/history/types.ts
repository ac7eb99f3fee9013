import type { RunStatus } from '../../core/format/status';
import type { DeadLetterState, Difference } from '../../core/format/stored/dead-letter';
import type { Attempt, FailureReason } from '../../core/format/stored/run';

/**
 * One thing that happened to a key.
 *
 * @example
 * const story = await client.history(charge, '42');
 * for (const { at, type, by } of story?.events ?? []) console.log(at, type, by);
 */
export interface KeyEvent {
  /** ISO 8601. */
  at: string;
  type:
    | 'started'
    | 'attempt'
    | 'wait'
    | 'pending'
    | 'cancelled'
    | 'parked'
    | 'patched'
    | 'redriven'
    | 'settled'
    | 'resolved'
    | 'discarded'
    | 'succeeded'
    | 'recovered'
    | 'failed'
    | 'replaced'
    | 'conflict'
    | 'contradicted'
    | 'step'
    | 'undo';
  /** Where a person acted. */
  by?: string;
  note?: string;
  attempt?: Attempt;
  /** For a wait: how long it took, or is to take. */
  waitMs?: number;
  /** For a patch. */
  difference?: Difference[];
  forced?: true;
  reason?: FailureReason;
  /** For a step or an undo: its run, and how that stands. For a conflict or a contradiction: its dead letter. */
  other?: { id: string; operation: string; state: string };
  /** In the Temporal UI. */
  url?: string;
}

/**
 * All that Temporal still has of one key of one operation.
 *
 * @example
 * console.log((await client.history(charge, '42'))?.state);
 */
export interface KeyHistory {
  operation: string;
  key: string;
  /** Of its run. */
  id: string;
  state: RunStatus['state'] | DeadLetterState;
  /** Oldest first. */
  events: KeyEvent[];
  value?: unknown;
  waitingFor?: string;
  deadLetterId?: string;
  /** The id of the workflow that it was a step of. */
  parentId?: string;
  /** What could not be read, and why. */
  missing?: string;
  /** In the Temporal UI. */
  url?: string;
}
