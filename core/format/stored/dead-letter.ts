// Stored by Temporal, under the same rule as run.ts.
import type { CancelNote } from './answers';
import type { Calls } from './calls';
import type {
  Attempt,
  Author,
  Cursors,
  ErrorRecord,
  FailureReason,
  FORMAT,
  Identity,
  Inherited,
  Parent,
  Plan,
  Progress,
  RunMemo,
  RunResult,
  Source,
  StoredFailure,
  StoredOutcome,
  StoredValue,
} from './run';
import type { Replacement, Start } from './start';

/**
 * A dead letter is open while it is `parked` or `redriving`.
 *
 * @example
 * const isOpen = (state: DeadLetterState): boolean => state === 'parked' || state === 'redriving';
 */
export type DeadLetterState = 'parked' | 'redriving' | 'resolved' | 'discarded';

/**
 * One step of a JSON Patch (RFC 6902).
 *
 * @example
 * await client.deadLetters.redrive('dlq/charge/42', { patch: [{ op: 'replace', path: '/cents', value: 1799 }] });
 */
export interface PatchStep {
  op: 'add' | 'remove' | 'replace' | 'move' | 'copy' | 'test';
  path: string;
  value?: unknown;
  from?: string;
}

/**
 * One changed place in an input. `before` or `after` is absent where the place was added or removed.
 *
 * @example
 * const { difference } = await client.deadLetters.preview('dlq/charge/42', { patch: { cents: 1799 } });
 * console.log(difference); // [{ path: '/cents', before: 1999, after: 1799 }]
 */
export interface Difference {
  /** A JSON Pointer; empty for the whole input. */
  path: string;
  before?: unknown;
  after?: unknown;
}

/**
 * Something that happened to a dead letter.
 *
 * @example
 * const { audit } = await client.deadLetters.get('dlq/charge/42');
 * for (const { at, action, by } of audit) console.log(at, action, by);
 */
export interface AuditEntry extends Author {
  /** ISO 8601. */
  at: string;
  /** `'settle'`: the provider has reported a failure. `'replace'`: a start has taken the key over, which has closed it. */
  action: 'parked' | 'redrive' | 'discard' | 'resolve' | 'settle' | 'cancel' | 'replace';
  difference?: Difference[];
  /** The difference was too large to keep in full. */
  differenceCut?: true;
  forced?: true;
  /** `reconcile` found an earlier call, so the operation has happened without the patch. */
  unpatched?: true;
  /** How a redrive ended; absent while it runs. */
  outcome?: 'succeeded' | 'reconciled' | 'failed';
  /** The id of the bulk change that asked. */
  bulkId?: string;
}

export const UNPATCHED = 'reconcile found that it had already happened, so the patch was not applied';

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
  keyNumber?: number;
  /** Read it with `callsOfReport`, or in a letter with `recordOf`. */
  calls?: Calls;
  /** Only where `calls` is absent: what was stored in its place. */
  doubtSinceMs?: number;
  wasPending?: true;
  /** A recover rule has given it a value. */
  recovered?: true;
  /** The run has taken a value from `settle`, which it is about to hand on. */
  hasValueComing?: true;
  tellsOutcome?: true;
  autoRedrive?: { everyMs: number; times: number };
  /** ISO 8601. */
  at: string;
  /** Who cancelled the run, why, and whether they want no dead letter of it. */
  cancel?: CancelNote;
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
  parent?: Parent;
  outerRun?: string;
  undoes?: string;
  /** It is no run, but an answer that contradicts how `conflictsWith` has ended. An error has no `value`. */
  answer?: { value?: StoredValue };
  /** From its start's `expires`. Only a person may have it attempted after this. */
  expiresAtMs?: number;
  /** The start of the input as JSON, for lists and searches. */
  excerpt: string;
  excerptCut: boolean;
}

/** For an original whose description is worked out later, if at all. */
export const UNDESCRIBED = { fingerprint: '', excerpt: '', excerptCut: false };

/** An idempotency key that this dead letter has left though its calls may have acted, with what `reconcile` needs to ask about it. */
export interface Doubt extends Identity {
  patch?: PatchStep[];
  /** In place of `patch` and `pinned`, where they are large and the dead letter has the same. */
  isCurrent?: true;
  keyNumber?: number;
  sinceMs: number;
  lastMs?: number;
  keyMark?: string;
  wasPending?: true;
}

/** The whole state of a recovery workflow. */
export interface Letter extends Omit<Report, 'at' | 'doubtSinceMs' | 'wasPending' | 'cancel'> {
  state: DeadLetterState;
  /** Turns the original input into the current one. */
  patch?: PatchStep[];
  /** Turns the original input into the one before the last patch. */
  priorPatch?: PatchStep[];
  doubts: Doubt[];
  /** The redrive that is under way has taken the whole record of calls with it, and brings it back. */
  isRecordLent?: true;
  /** Its redrive went pending in a batch, and is to go on from here as a run of its own. */
  goesOnFrom?: Progress;
  /** Its reason before it was cancelled, and the id of that cancel. */
  cancelledFrom?: FailureReason;
  cancelId?: string;
  /** The key and the run that the original input had. */
  first: Identity & { workflowId: string; runId?: string };
  parkedAt: string;
  lastFailedAt: string;
  redrives: number;
  autoRedrives: number;
  autoRedrivenAtMs?: number;
  audit: AuditEntry[];
  /** The batch in which its last redrive went on, after its own workflow had been terminated. */
  leftIn?: { batchId: string; place: number };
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
  | 'recovered'
  | 'labels'
> {
  fingerprint: string;
  excerpt: string;
  /** A search must read the dead letter itself to see all of its input. */
  excerptCut: boolean;
  /** An earlier redrive has patched the input. Older memos lack it. */
  patched?: boolean;
  /** Older memos lack these too. */
  inDoubt?: boolean;
  /** The workflow run that parked it. */
  openedBy?: string;
  /** An automatic redrive is still to come. */
  redrivesItself?: true;
  /** Once it is discarded: the last entry of its audit, by which a takeover is told from a discard. */
  closedBy?: Pick<AuditEntry, 'at' | 'action' | keyof Author>;
}

/** A merge patch or JSON Patch, or a whole new input. */
export type Change = { patch: StoredValue } | { input: StoredValue };

/**
 * Entries that a bulk change leaves alone unless its `include` names them. A redrive leaves the first three: a fallback has
 * run, someone has cancelled it, or it was an inner call or a step of a workflow that has ended. A discard leaves those in doubt.
 *
 * @example
 * await client.deadLetters.discardAll({ reason: 'imported' }, { include: ['in-doubt'] });
 */
export type LeftAlone = 'recovered' | 'cancelled' | 'parent-ended' | 'in-doubt';

export interface ActionRequest extends Author {
  action: 'redrive' | 'discard' | 'resolve' | 'replace';
  replacement?: Replacement;
  /** What a `resolve` ends it with. */
  value?: StoredValue;
  change?: Change;
  force?: boolean;
  /** The count of redrives that the asker saw. The request is refused if there has been another since. */
  seenRedrives?: number;
  /** The version that the asker saw. The request is refused if there is another by now. */
  version?: string;
  bulkId?: string;
  include?: LeftAlone[];
  /** No person has asked for it. */
  isAutomatic?: true;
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
    | 'conflict'
    | 'parent-ended';
  message: string;
  /** Where only a bulk or automatic change is refused. */
  leftAloneAs?: LeftAlone;
}

/**
 * What a redrive would do.
 *
 * @example
 * const { refusal, asksReconcile } = await client.deadLetters.preview('dlq/charge/42');
 */
export interface Preview {
  difference: Difference[];
  /** Absent when the redrive would go ahead. */
  refusal?: Refusal;
  /** `reconcile` would be asked first. */
  asksReconcile?: boolean;
  /** The patched input would go out under the old idempotency key, since an earlier call may have acted. */
  keepsIdempotencyKey?: true;
  /** Only `force` lets it go ahead as it would, and the operation may then happen twice. */
  mayHappenTwice?: true;
  /** The difference is too large to show in full. */
  differenceCut?: true;
  /** An earlier redrive has patched the input. */
  patchedBefore?: true;
  /** This patch is the one that was last applied, so the input would be redriven as it stands. */
  alreadyApplied?: true;
  /** The id of the workflow that it was a step of, where that has ended; or of the run that it was an inner call of. */
  parentEnded?: string;
}

/** With none of these and no refusal, a discard may go ahead. */
export interface RedriveCheck extends Preview {
  run?: ClearedRun;
  /** As in the audit. */
  unpatched?: true;
  /** A takeover may go ahead, with this. */
  inherited?: Inherited;
  /** It is too soon for `reconcile` to know. */
  waitMs?: number;
}

/** The run that a redrive may start. */
export interface ClearedRun extends Identity {
  workflowId: string;
  input?: StoredValue;
  patch?: PatchStep[];
  memo: RunMemo;
  checkpoint?: StoredValue;
  cursors?: Cursors;
  /** What the run must know of the earlier ones. */
  inherited?: Partial<Progress>;
  /** The operation has already happened, so the run only records its value. */
  ending?: RunResult;
  held?: Start['held'];
  /** The input has just been checked, so the run need not ask for its policy. */
  plan?: Plan;
}

export type ActionResult =
  | { refusal: Refusal }
  | { outcome: StoredOutcome }
  | { failure: StoredFailure }
  | { discarded: true }
  | { replaced: true };
