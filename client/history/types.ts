import type { RunStatus } from '../../core/format/status';
import type { Difference } from '../../core/format/stored/dead-letter';
import type { Attempt, FailureReason } from '../../core/format/stored/run';
import type { KeyState } from '../../core/life/key';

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
  /** `'calling'`: an attempt is under way. `'settled'` and `'reconciled'`: the provider has answered, or been asked. */
  type:
    | 'started'
    | 'attempt'
    | 'calling'
    | 'wait'
    | 'pending'
    | 'cancelled'
    | 'parked'
    | 'patched'
    | 'redriven'
    | 'settled'
    | 'reconciled'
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
  /** The second person, where the change needed approval. */
  approvedBy?: string;
  /** As its call ended. An answer that came later is an event of its own. */
  attempt?: Attempt;
  /** What the provider has said. */
  answer?: 'pending' | 'succeeded' | 'failed';
  /** For a wait: how long it took, or is to take. */
  waitMs?: number;
  /** For a patch. */
  difference?: Difference[];
  forced?: true;
  /** For a redrive: `reconcile` found an earlier call, so the patch was not applied. */
  unpatched?: true;
  reason?: FailureReason;
  /** For a step or an undo: its run, and how its key stands. For a conflict or a contradiction: its dead letter. */
  other?: {
    id: string;
    operation: string;
    state: string;
    deadLetterId?: string;
    /** For an undo: the id of its step's run. */
    undoes?: string;
  };
  /** In the Temporal UI. */
  url?: string;
}

/**
 * All that Temporal still has of one key of one operation, or of one workflow of your own.
 *
 * @example
 * console.log((await client.history(charge, '42'))?.state);
 */
export interface KeyHistory {
  operation: string;
  key: string;
  /** Of its run. */
  id: string;
  /** That of its run or of its dead letter; `'cancelled'` where it has failed for that; `'undone'`; or `'erased'`. */
  state: KeyState;
  /** Its events are then its steps and undos. */
  isWorkflow?: true;
  /** Oldest first. */
  events: KeyEvent[];
  value?: unknown;
  waitingFor?: string;
  /** As in its run's status, with no `data`. */
  pending?: { until: string; nextPollAt?: string };
  pause?: RunStatus['pause'];
  deadLetterId?: string;
  /** Its dead letter has a call in doubt or pending. */
  inDoubt?: boolean;
  /** The key that a patch has given its input, or that its input had before one. */
  movedTo?: string;
  movedFrom?: string;
  /** The id of the workflow that it was a step or an undo of, and that workflow's own history. */
  parentId?: string;
  parent?: KeyHistory;
  /** What could not be read, and why. */
  missing?: string;
  /** In the Temporal UI. */
  url?: string;
}
