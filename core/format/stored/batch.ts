// Events that share a workflow. Stored by Temporal, under the same rule as run.ts.
import type { Author, FORMAT, Identity, Plan, Progress, RunResult, Scheduled, Source, StoredValue } from './run';

export const BATCH_WORKFLOW = 'dogged.batch';
export const BATCH_QUERY = 'batch';

/** JSON, then gzip, then base64. Workflow code only carries it. */
export type Packed<Value> = string & { readonly holds?: Value };

/** What does not change of one event. */
export interface BatchEvent extends Identity {
  /** Absent where the record's bytes say it. */
  input?: StoredValue;
  source?: Source;
  /** Of its Kafka key, where the route keeps order. */
  tag?: string;
  /** The run or batch that has the event before it in that key. */
  after?: string;
}

export interface EventState {
  progress: Progress;
  dueAtMs?: number;
  /** It went pending, and goes on in this run. It stays only to hold back the later events of its Kafka key. */
  leftFor?: string;
  /** Set once no attempt follows. It holds no value, since nobody waits for one. */
  ending?: RunResult;
}

/** What one attempt at a batch hands to the next. */
export interface BatchState {
  /** One for each event. `null` for one that needs nothing more. */
  events: Packed<(EventState | null)[]>;
  /** Events that have attempts to come, and the fewest that any of them has spent. */
  left: number;
  spent: number;
  succeeded: number;
  failed: number;
  /** Events that have ended, and are yet to be parked. */
  toPark: number;
  dueAtMs?: number;
  /** What it waits for, where that is not its own policy. */
  why?: string;
  /** The commonest errors of the last attempt, in words. */
  causes?: string[];
  /** The Kafka keys that still have an event here. */
  openTags?: string[];
  /** The activity's attempt that wrote this as a heartbeat. */
  reportedBy?: number;
  /** Attempts that were lost with their worker, and are yet to go on record. */
  lost?: number;
  lostInARow?: number;
  /** After repeated losses fewer events are called at once, until the one that ends the process stands alone. */
  mostAtOnce?: number;
  hurry?: true;
  /** The workflow knows that no call has begun since this state was made. */
  isCurrent?: boolean;
  /** The workflow run that has been checked for a reset. */
  checkedRunId?: string;
  /** Its operation is paused. */
  paused?: true;
  /** All that is left is to be parked for this reason. */
  stop?: 'cancelled' | 'terminated' | 'unknown-operation';
}

/** The argument of a batch's workflow. */
export interface Batch extends Scheduled {
  dogged: typeof FORMAT;
  operation: string;
  events: Packed<BatchEvent[]>;
  state: BatchState;
  /** Calls of `run` at once. */
  concurrency: number;
  /** The route's, where a bulk change has asked for fewer. It holds over all the route's batches in a worker. */
  routeConcurrency?: number;
  /** For the Temporal UI: its topic and offsets. */
  origin: string;
  /** The shared dead letter that this batch redrives. That keeps what fails, so the batch parks nothing. */
  redriveOf?: string;
  /** Who asked for that. */
  askedBy?: Author;
  plan?: Plan;
  followers?: string[];
  /** An activity in any other workflow run follows a continue-as-new or a reset. */
  firstRunId?: string;
}

/** A batch workflow's memo, under `dogged`. */
export interface BatchMemo {
  dogged: typeof FORMAT;
  operation: string;
  events: number;
  origin: string;
}

/** What a look at a batch has found. `state` is absent where it has left none. */
export interface BatchNews {
  state?: BatchState;
  isOver: boolean;
}
