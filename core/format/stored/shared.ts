// Dead letters that share a workflow. Stored by Temporal, under the same rule as run.ts.
import type { Batch, Packed } from './batch';
import type { SelectedEvent, SharedReply } from './bulk';
import type { ActionRequest, AuditEntry, ClearedRun, Letter, LetterMemo } from './dead-letter';
import { FORMAT } from './run';

export const SHARED_WORKFLOW = 'dogged.shared-recovery';
export const SEPARATE_UPDATE = 'separate';
export const REDRIVES_QUERY = 'redrives';

/** What the open events of one cause have in common. The times are the earliest parking and the latest failure. */
export type SharedCause = Omit<
  LetterMemo,
  'dogged' | 'operation' | 'key' | 'state' | 'fingerprint' | 'excerpt' | 'excerptCut' | 'openedBy'
> &
  Pick<Letter, 'autoRedrive'>;

/** A shared dead letter's memo, under `dogged`: all that a count needs. */
export interface SharedMemo {
  dogged: typeof FORMAT;
  operation: string;
  /** A mark for each event, run-length coded. See shared-marks.ts. */
  marks: string;
  causes: SharedCause[];
  /** Saves a search for a key from reading the events. See key-hints.ts. */
  keyHints?: string;
}

/** The events' dead letters. An error's `stack` is a number in text: its place in `stacks`. */
export interface SharedLetters {
  letters: Letter[];
  stacks: string[];
}

export interface SharedRequest extends Omit<ActionRequest, 'seenRedrives' | 'version'> {
  events: SelectedEvent[];
  /** The calls that it may make at once. A bulk change that gives this also takes its answer in parts. */
  places?: number;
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
  /** Redrives that were slow, and go on while other requests are served. */
  underWay?: SharedRedrive[];
  autoRedrives?: number;
  autoRedrivenAtMs?: number;
}

/** One event's redrive, as its dead letter is to record it. */
export interface PlannedEvent {
  index: number;
  run: Omit<ClearedRun, 'input' | 'memo' | 'checkpoint' | 'cursors' | 'ending'>;
  entry: AuditEntry;
  reconciled?: true;
  isAutomatic?: true;
  /** Its place in its batch. Absent while that is its place in the list. */
  place?: number;
}

/** A batch that redrives events of this workflow, with those whose end is not on record yet. */
export interface SharedRedrive {
  batchId: string;
  planned: Packed<PlannedEvent[]>;
  /** How many of its events are on record. */
  recorded: number;
  bulkId?: string;
}

export interface SharedPlan {
  batch?: Batch;
  /** In the order of the batch's events. */
  planned: Packed<PlannedEvent[]>;
  /** Those that are refused, and those that did not fit this batch. */
  refused: SharedReply;
  rest: SelectedEvent[];
  /** The indexes of the planned ones. */
  indexes?: number[];
  /** Those that need a run of their own, as for a patch that gives them another key. */
  moved?: SelectedEvent[];
  /** It is too soon for `reconcile` to know of some, so all are to be checked again after this wait. */
  waitMs?: number;
}

export interface SharedChange {
  letters: Packed<SharedLetters>;
  causes: SharedCause[];
  /** The new marks of the events that have changed. */
  marks: [number, string][];
  reply: SharedReply;
  /** Those of a redrive that have yet to end. */
  unended?: Packed<PlannedEvent[]>;
  /** Those of a discard that `reconcile` must be asked about, in workflows of their own; and those that must wait their turn. */
  moved?: SelectedEvent[];
  rest?: SelectedEvent[];
}
