// Events that share a workflow, and dead letters that share one. Stored by Temporal, under the same rule as stored-run.ts.
import type { ActionRequest, AuditEntry, Change, Letter, LetterMemo, RedriveCheck } from './stored-dead-letter';
import type { FORMAT, Identity, Plan, Progress, RunResult, Source, StoredValue } from './stored-run';

export const BATCH_WORKFLOW = 'dogged.batch';
export const SHARED_WORKFLOW = 'dogged.shared-recovery';
export const BATCH_QUERY = 'batch';
export const SEPARATE_UPDATE = 'separate';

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
  /** Its operation is paused. */
  paused?: true;
  /** All that is left is to be parked for this reason. */
  stop?: 'cancelled' | 'terminated' | 'unknown-operation';
}

/** The argument of a batch's workflow. */
export interface Batch {
  dogged: typeof FORMAT;
  operation: string;
  events: Packed<BatchEvent[]>;
  state: BatchState;
  /** Calls of `run` at once. */
  concurrency: number;
  /** For the Temporal UI: its topic and offsets. */
  origin: string;
  /** The shared dead letter that this batch redrives. That keeps what fails, so the batch parks nothing. */
  redriveOf?: string;
  plan?: Plan;
  followers?: string[];
}

/** A batch workflow's memo, under `dogged`. */
export interface BatchMemo {
  dogged: typeof FORMAT;
  operation: string;
  events: number;
  origin: string;
}

/** What the open events of one cause have in common. The times are the earliest parking and the latest failure. */
export type SharedCause = Omit<
  LetterMemo,
  'dogged' | 'operation' | 'key' | 'state' | 'fingerprint' | 'excerpt' | 'excerptCut'
> &
  Pick<Letter, 'autoRedrive'>;

/** A shared dead letter's memo, under `dogged`: all that a count needs. */
export interface SharedMemo {
  dogged: typeof FORMAT;
  operation: string;
  /** A mark for each event, run-length coded. See shared-marks.ts. */
  marks: string;
  causes: SharedCause[];
}

/** The events' dead letters. An error's `stack` is a number in text: its place in `stacks`. */
export interface SharedLetters {
  letters: Letter[];
  stacks: string[];
}

export interface SelectedEvent {
  index: number;
  seenRedrives?: number;
  change?: Change;
}

export interface SharedRequest extends Omit<ActionRequest, 'seenRedrives' | 'version'> {
  events: SelectedEvent[];
}

export interface SharedReply {
  succeeded: number;
  failed: number;
  skipped: number;
  problems: { id: string; message: string }[];
}

/**
 * The argument of a shared dead letter's workflow. It continues as new after each change to its letters, so that its
 * history's first event and its memo are always its whole state, and reading it needs no worker.
 */
export interface Shared {
  dogged: typeof FORMAT;
  letters: Packed<SharedLetters>;
  memo: SharedMemo;
  concurrency: number;
  /** Requests that have yet to be served. The first may be the rest of one that took more than one batch. */
  queue?: (SharedRequest & { carried?: SharedReply })[];
  /** To be sent now that the change can be read. */
  reply?: SharedReply & { bulkId: string };
  autoRedrives?: number;
  autoRedrivenAtMs?: number;
}

/** One event's redrive, as its dead letter is to record it. */
export interface PlannedEvent {
  index: number;
  run: Omit<NonNullable<RedriveCheck['run']>, 'input' | 'memo' | 'checkpoint' | 'cursors' | 'ending'>;
  entry: AuditEntry;
  reconciled?: true;
}

export interface SharedPlan {
  batch?: Batch;
  /** In the order of the batch's events. */
  planned: Packed<PlannedEvent[]>;
  /** Those that are refused, and those that did not fit this batch. */
  refused: SharedReply;
  rest: SelectedEvent[];
}

export interface SharedChange {
  letters: Packed<SharedLetters>;
  causes: SharedCause[];
  /** The new marks of the events that have changed. */
  marks: [number, string][];
  reply: SharedReply;
}
