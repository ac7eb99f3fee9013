// What must get out once a run is parked. Stored by Temporal, under the same rule as run.ts.
import type { Packed } from './batch';
import type { ErrorRecord, FailureReason, Source } from './run';

/** What the bridge writes to a dead-letter topic. */
export interface Publication {
  deadLetterId: string;
  source: Source;
  reason: FailureReason;
  error: ErrorRecord;
}

/** The same for the events of a shared dead letter. */
export interface Publications {
  taskQueue: string;
  publications: Packed<Publication[]>;
}

/** One call of an `onParked`: the operation's, or the one given to `startWorker`. */
export interface Notice {
  to: 'operation' | 'worker';
  event: ParkedEvent;
}

export interface Notices {
  taskQueue: string;
  notices: Packed<Notice[]>;
}

/**
 * What `onParked` is told.
 *
 * @example
 * onParked: ({ id, reason }) => alertFinance(`${id} is parked: ${reason}`)
 */
export interface ParkedEvent {
  /** The dead letter's id. */
  id: string;
  operation: string;
  key: string;
  reason: FailureReason;
  error: ErrorRecord;
  /** A redrive failed, so the dead letter is not new. */
  again: boolean;
}
