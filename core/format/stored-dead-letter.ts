// Stored by Temporal, under the same rule as stored-run.ts.
import type { Packed, SelectedEvent, SharedReply } from './stored-batch';
import type {
  Attempt,
  Cursors,
  ErrorRecord,
  FailureReason,
  FORMAT,
  Identity,
  Plan,
  RunMemo,
  RunResult,
  Source,
  StoredFailure,
  StoredOutcome,
  StoredValue,
} from './stored-run';

export type DeadLetterState = 'parked' | 'redriving' | 'resolved' | 'discarded';

/** One step of a JSON Patch (RFC 6902). */
export interface PatchStep {
  op: 'add' | 'remove' | 'replace' | 'move' | 'copy' | 'test';
  path: string;
  value?: unknown;
  from?: string;
}

/** One changed place in an input. `before` or `after` is absent where the place was added or removed. */
export interface Difference {
  /** A JSON Pointer; empty for the whole input. */
  path: string;
  before?: unknown;
  after?: unknown;
}

/** Something that happened to a dead letter. */
export interface AuditEntry {
  /** ISO 8601. */
  at: string;
  action: 'parked' | 'redrive' | 'discard';
  by?: string;
  note?: string;
  difference?: Difference[];
  /** The difference was too large to keep in full. */
  differenceCut?: true;
  forced?: true;
  /** How a redrive ended; absent while it runs. */
  outcome?: 'succeeded' | 'reconciled' | 'failed';
  /** The id of the bulk change that asked. */
  bulkId?: string;
}

/** The `park` signal: one run that did not succeed. */
export interface Report extends Identity {
  dogged: typeof FORMAT;
  operation: string;
  workflowId: string;
  runId: string;
  reason: FailureReason;
  error: ErrorRecord;
  /** The error's message with ids and numbers masked, and the id of that cause. */
  pattern: string;
  group: string;
  attempts: Attempt[];
  checkpoint?: StoredValue;
  cursors?: Cursors;
  /** When the run's first attempt began, if any of its calls may have acted. */
  doubtSinceMs?: number;
  autoRedrive?: { everyMs: number; times: number };
  /** ISO 8601. */
  at: string;
  /** An open dead letter keeps the one that it has. */
  original: Original;
}

/** What was first parked. It never changes. */
export interface Original {
  input?: StoredValue;
  /** Gzip, then base64: the bytes of an input from another SDK that cannot be carried as a value. */
  packed?: string;
  source?: Source;
  fingerprint: string;
  conflictsWith?: string;
  /** The start of the input as JSON, for lists and searches. */
  excerpt: string;
  excerptCut: boolean;
}

/** A run of this dead letter that may have acted, with what `reconcile` needs to ask about it. */
export interface Doubt extends Identity {
  patch?: PatchStep[];
  /** In place of `patch` and `pinned`, where they are large and the dead letter has the same. */
  isCurrent?: true;
  sinceMs: number;
}

/** The whole state of a recovery workflow. */
export interface Letter extends Omit<Report, 'at' | 'doubtSinceMs'> {
  state: DeadLetterState;
  /** Turns the original input into the current one. */
  patch?: PatchStep[];
  /** Turns the original input into the one before the last patch. */
  priorPatch?: PatchStep[];
  doubts: Doubt[];
  /** The key and workflow id that the original input had. */
  first: Identity & { workflowId: string };
  parkedAt: string;
  lastFailedAt: string;
  redrives: number;
  autoRedrives: number;
  autoRedrivenAtMs?: number;
  audit: AuditEntry[];
}

/** A recovery workflow's memo, under `dogged`: all that a list needs. */
export interface LetterMemo extends Pick<
  Letter,
  | 'dogged'
  | 'operation'
  | 'key'
  | 'state'
  | 'reason'
  | 'error'
  | 'pattern'
  | 'group'
  | 'parkedAt'
  | 'lastFailedAt'
  | 'redrives'
> {
  fingerprint: string;
  excerpt: string;
  /** A search must read the dead letter itself to see all of its input. */
  excerptCut: boolean;
  /** An earlier redrive has patched the input. Older memos lack it. */
  patched?: boolean;
}

/** A merge patch or JSON Patch, or a whole new input. */
export type Change = { patch: StoredValue } | { input: StoredValue };

export interface ActionRequest {
  action: 'redrive' | 'discard';
  change?: Change;
  force?: boolean;
  by?: string;
  note?: string;
  /** The count of redrives that the asker saw. The request is refused if there has been another since. */
  seenRedrives?: number;
  /** The version that the asker saw. The request is refused if there is another by now. */
  version?: string;
  bulkId?: string;
  priority?: number;
}

/** Why a dead letter was left as it is. */
export interface Refusal {
  code:
    | 'not-found'
    | 'closed'
    | 'busy'
    | 'stale'
    | 'bad-patch'
    | 'invalid-input'
    | 'unknown-operation'
    | 'unsafe'
    | 'conflict';
  message: string;
}

/** What a redrive would do. */
export interface Preview {
  difference: Difference[];
  /** Absent when the redrive would go ahead. */
  refusal?: Refusal;
  /** `reconcile` would be asked first. */
  asksReconcile?: boolean;
  /** The difference is too large to show in full. */
  differenceCut?: true;
  /** An earlier redrive has patched the input. */
  patchedBefore?: true;
  /** This patch is the one that was last applied, so the input would be redriven as it stands. */
  alreadyApplied?: true;
}

/** The run that a redrive may start. */
export interface RedriveCheck extends Preview {
  run?: Identity & {
    workflowId: string;
    input?: StoredValue;
    patch?: PatchStep[];
    memo: RunMemo;
    checkpoint?: StoredValue;
    cursors?: Cursors;
    /** The operation has already happened, so the run only records its value. */
    ending?: RunResult;
    /** The input has just been checked, so the run need not ask for its policy. */
    plan?: Plan;
  };
}

export type ActionResult =
  { refusal: Refusal } | { outcome: StoredOutcome } | { failure: StoredFailure } | { discarded: true };

export interface BulkItem {
  id: string;
  seenRedrives: number;
  change?: Change;
  /** Where `id` is a shared dead letter's: which of its events. */
  events?: SelectedEvent[];
}

export interface BulkReply {
  id: string;
  result: 'succeeded' | 'failed' | 'skipped';
  message?: string;
  /** From a shared dead letter, in place of `result`. */
  counts?: SharedReply;
}

/** Counts of dead letters. `skipped` ones were left as they were. */
export interface BulkResult {
  total: number;
  succeeded: number;
  failed: number;
  skipped: number;
}

export interface BulkProgress extends BulkResult {
  action: 'redrive' | 'discard';
  /** `'stopped'`: the first ones all failed again. */
  state: 'running' | 'done' | 'cancelled' | 'stopped';
  /** Sent, with no outcome yet. */
  running: number;
  /** The first 50 that failed or were refused. */
  problems: { id: string; message: string }[];
}

/** The argument of a bulk workflow, and what it carries over a continue-as-new. */
export interface Bulk {
  dogged: typeof FORMAT;
  request: Omit<ActionRequest, 'seenRedrives' | 'version' | 'bulkId'>;
  perSecond: number;
  concurrency: number;
  stopAfterFailures: number;
  queue: BulkItem[];
  /** The rest of the selection lies in selection workflows numbered from `nextPage` to `pages`. */
  nextPage: number;
  pages: number;
  inFlight: string[];
  /** How many events each shared dead letter among them has been sent. */
  eventsInFlight?: Record<string, number>;
  /** When the rate next allows one to be sent. */
  nextAtMs?: number;
  progress: BulkProgress;
}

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

export const MOST_PROBLEMS = 50;

export function selectionId(bulkId: string, page: number): string {
  return `${bulkId}/selection/${page}`;
}
