// Stored by Temporal, under the same rule as run.ts.
import type {
  Attempt,
  CancelNote,
  Cursors,
  ErrorRecord,
  FailureReason,
  FORMAT,
  Identity,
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
export interface AuditEntry {
  /** ISO 8601. */
  at: string;
  /** `'settle'`: the provider has said that the call in doubt failed. */
  action: 'parked' | 'redrive' | 'discard' | 'resolve' | 'settle';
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
  keyNumber?: number;
  /** When the first call began that may have acted, if there was one. */
  doubtSinceMs?: number;
  /** The provider had taken that call, and not answered yet. */
  wasPending?: true;
  tellsOutcome?: true;
  autoRedrive?: { everyMs: number; times: number };
  /** ISO 8601. */
  at: string;
  /** Who cancelled the run, why, and whether they want no dead letter of it. */
  cancel?: Omit<CancelNote, 'id'>;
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
  /** From its start's `expires`. Only a person may have it attempted after this. */
  expiresAtMs?: number;
  /** The start of the input as JSON, for lists and searches. */
  excerpt: string;
  excerptCut: boolean;
}

/** For an original whose description is worked out later, if at all. */
export const UNDESCRIBED = { fingerprint: '', excerpt: '', excerptCut: false };

/** A run of this dead letter that may have acted, with what `reconcile` needs to ask about it. */
export interface Doubt extends Identity {
  patch?: PatchStep[];
  /** In place of `patch` and `pinned`, where they are large and the dead letter has the same. */
  isCurrent?: true;
  keyNumber?: number;
  sinceMs: number;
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
  /** The key and workflow id that the original input had. */
  first: Identity & { workflowId: string };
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
  action: 'redrive' | 'discard' | 'resolve';
  /** What a `resolve` ends it with. */
  value?: StoredValue;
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
    | 'conflict'
    | 'parent-ended';
  message: string;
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
  /** The difference is too large to show in full. */
  differenceCut?: true;
  /** An earlier redrive has patched the input. */
  patchedBefore?: true;
  /** This patch is the one that was last applied, so the input would be redriven as it stands. */
  alreadyApplied?: true;
  /** The id of the workflow that it was a step of, where that has ended. */
  parentEnded?: string;
}

export interface RedriveCheck extends Preview {
  run?: ClearedRun;
}

/** The run that a redrive may start. */
export interface ClearedRun extends Identity {
  workflowId: string;
  input?: StoredValue;
  patch?: PatchStep[];
  memo: RunMemo;
  checkpoint?: StoredValue;
  cursors?: Cursors;
  /** What the run must know of the earlier ones' idempotency keys. */
  inherited?: Pick<Progress, 'inDoubt' | 'doubtSinceMs' | 'wasPending' | 'keyNumber' | 'expiresAtMs'>;
  /** The operation has already happened, so the run only records its value. */
  ending?: RunResult;
  /** The input has just been checked, so the run need not ask for its policy. */
  plan?: Plan;
}

export type ActionResult =
  { refusal: Refusal } | { outcome: StoredOutcome } | { failure: StoredFailure } | { discarded: true };
