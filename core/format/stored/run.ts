// Everything here is stored by Temporal. A field may be added if it is optional; any other change needs a new
// FORMAT and a reader for the old one. Workflow code imports this file, so it stays free of I/O.
import type { StopReason } from '../../policy/decide';
import type { Schedule } from '../../policy/policy';
import type { Calls } from './calls';
import type { Labels } from './labels';

export const FORMAT = 1;

export const RECOVERY_WORKFLOW = 'dogged.recovery';
export const BULK_WORKFLOW = 'dogged.bulk';
export const SELECTION_WORKFLOW = 'dogged.selection';
export const OUTCOMES_WORKFLOW = 'dogged.outcomes';
export const PUBLISH_WORKFLOW = 'dogged.publish';
export const ANSWER_WORKFLOW = 'dogged.answer';
export const TAKEOVER_WORKFLOW = 'dogged.takeover';
export const ERASURE_WORKFLOW = 'dogged.erasure';
export const ERASED_WORKFLOW = 'dogged.erased';

export const SIGNALS = {
  park: 'park',
  follow: 'follow',
  proceed: 'proceed',
  retryNow: 'retry-now',
  request: 'request',
  reply: 'reply',
  release: 'release',
  refreshMemo: 'refresh-memo',
  resumed: 'resumed',
  settle: 'settle',
  replace: 'replace',
  outcome: 'outcome',
  cancel: 'cancel',
  calls: 'calls',
  /** Only in stored histories, where it is the note of the cancel whose reason names its id. */
  cancelNote: 'cancel-note',
} as const;
export const UPDATES = { act: 'act', preview: 'preview', approve: 'approve' } as const;
export const QUERIES = {
  letter: 'letter',
  progress: 'progress',
  waiting: 'waiting',
  settlement: 'settlement',
  hasNews: 'has-news',
  replacements: 'replacements',
  takeovers: 'takeovers',
} as const;

/** How a worker fails a query that a workflow task must come before. The next one waits for that task. */
export const AHEAD_OF_HISTORY = 'the workflow has had news since this query was sent; ask again';

/** In the memo of a run that has passed commands on to its dead letter. */
export const HANDED_ON = 'doggedHandedOn';

export const FAILURES = { run: 'OperationFailed', conflict: 'KeyConflict' } as const;

/** JSON, with a `Date`, `bigint`, byte array or inexact number written as `{ $dogged, value }`. */
export type StoredValue = unknown;

/** How a parsed input differs from the stored one: a value that is set, `[]` for none, or the same for each field. */
export type Pinned = [] | [StoredValue] | { [field: string]: Pinned };

/**
 * Why a run did not succeed.
 *
 * @example
 * deadLetter: (_error, { reason }) => reason !== 'non-retryable'
 */
export type FailureReason =
  | StopReason
  | 'invalid-input'
  | 'invalid-result'
  | 'recover-failed'
  | 'key-expired'
  | 'expired'
  | 'pending-timeout'
  | 'cancelled'
  | 'terminated'
  | 'unknown-operation'
  | 'conflict'
  | 'contradicted'
  | 'step-recovered'
  | 'imported';

/**
 * An error as plain data, cut to a bounded size.
 *
 * @example
 * const { error } = await client.deadLetters.get('dlq/charge/42');
 * console.log(error.type, error.status, error.subcode); // StripeCardError 402 insufficient_funds
 */
export interface ErrorRecord {
  /** The name of its class. */
  type: string;
  message: string;
  code?: string | number;
  /** The HTTP status, where the error or a cause had one. */
  status?: number;
  /** The provider's finer code, such as Stripe's `decline_code`. */
  subcode?: string;
  stack?: string;
  cause?: ErrorRecord;
  /** The error's own plain fields, such as `requestId`, as far as they fit and are no secret. */
  [field: string]: unknown;
}

/**
 * One call of an operation's `run`.
 *
 * @example
 * const { attempts } = await client.status('charge/42');
 * for (const { attempt, error } of attempts) console.log(attempt, error?.message);
 */
export interface Attempt {
  /** Counts from 1 in each run. */
  attempt: number;
  /** ISO 8601. */
  startedAt: string;
  durationMs: number;
  /** Absent when the attempt succeeded. */
  error?: ErrorRecord;
  /**
   * `'unknown'`: the other side may have acted. `'pending'`: it has the request, and answers later. `'reconciled'`:
   * `reconcile` found that it had acted. `'settled'`: `settle` or `resolve` said so.
   */
  outcome?: 'unknown' | 'pending' | 'reconciled' | 'settled';
  /** Made in the caller's or the bridge's process. */
  inline?: true;
  /** It spent no attempt, as under an open breaker, so the next call has the same number. */
  free?: true;
  /** In a dead letter: the redrive that made it, from 1. */
  redrive?: number;
  /** What the provider has said since the call ended. `error` and `outcome` above are as its answers have left them. */
  later?: {
    /** How the call itself ended. Absent where this run made none, and only asked about an earlier run's. */
    call?: Pick<Attempt, 'error' | 'outcome'>;
    /** Oldest first. `at` is in ISO 8601. */
    answers: {
      at: string;
      from: 'settle' | 'reconcile';
      is: 'pending' | 'succeeded' | 'failed';
      error?: ErrorRecord;
    }[];
  };
}

export type LaterAnswer = NonNullable<Attempt['later']>['answers'][number];

/** By pagination: the cursor of its first unfinished page, or `true` once it has ended. By stamped inner call: its first fingerprint. */
export type Cursors = Record<string, string | true>;

/** What one attempt hands to the next. */
export interface Progress {
  /** Attempts spent. `attempts` may hold fewer. */
  count: number;
  attempts: Attempt[];
  startedAtMs?: number;
  /** When the attempt after `count` began, while it runs. */
  runningSinceMs?: number;
  /** When a breaker first held the run back. */
  heldSinceMs?: number;
  /** Since when the run has met only workers that do not know its operation. */
  unknownSinceMs?: number;
  checkpoint?: StoredValue;
  cursors?: Cursors;
  /** Read it with `callsOf`. */
  calls?: Calls;
  /** When `reconcile` was asked, and found nothing, in the checks before this redrive. It counts for the first call. */
  askedAtMs?: number;
  /** No attempt follows, and the run has yet to end: it waits for `reconcile`, or for its workflow's news. */
  stopped?: { reason: FailureReason; error: ErrorRecord; isRecovering?: true };
  /** The last attempt waits for the provider's answer, and the run is in doubt until then. */
  pending?: { untilMs: number; pollMs?: number; sinceMs?: number; data?: StoredValue };
  /** Only where `calls` is absent: what was stored in its place. */
  inDoubt?: true;
  doubtSinceMs?: number;
  wasPending?: true;
  /** No attempt begins after this. */
  expiresAtMs?: number;
  /** How many idempotency keys `freshKey` has left behind. */
  keyNumber?: number;
  /** The class of the recover rule for the last error, chosen while the real error was at hand. */
  recoverClass?: string;
  /** That rule's place in the list, since two classes may have one name. */
  recoverIndex?: number;
  /** The service has worked for other runs while this one failed. */
  othersSucceed?: true;
  /** The workflow run that has been checked for a reset. */
  checkedRunId?: string;
}

/** The value that a run ends with. */
export interface EndValue {
  value?: StoredValue;
  /**
   * Its fingerprint before `output` changed it, if it did. A caller of `settle` who knows the operation only by name has
   * no other way to tell a repeat from a contradiction.
   */
  givenAs?: string;
}

export interface Success extends EndValue {
  status: 'succeeded';
  progress: Progress;
}

export interface Failure extends EndValue {
  status: 'recovered' | 'failed';
  reason: FailureReason;
  error: ErrorRecord;
  park: boolean;
  progress: Progress;
}

export type RunResult = Success | Failure;

/** What a run that takes a key over must know of the calls before it. */
export interface Inherited {
  calls: Calls;
  keyNumber?: number;
}

export type TakeoverVerdict = { inherited: Inherited } | { refusal: string };

/** No attempt was spent; the workflow waits and asks again. */
export interface Deferred {
  status: 'held';
  waitMs: number;
  /** What the run waits for. */
  why: string;
  progress: Progress;
  begun?: number;
  /** The `resumed` signal ends the wait, as for a pause. */
  paused?: true;
  /** Only the run's tenant is held back. */
  isOfTenant?: true;
  /** The operation has been given a task queue of its own since the run began. */
  taskQueue?: string;
  /** What the gate has said of a takeover. */
  takeover?: TakeoverVerdict;
}

/** The Kafka record behind a run. Bytes are base64. */
export interface Source {
  topic: string;
  partition: number;
  offset: string;
  timestamp: string;
  groupId: string;
  key?: string | null;
  /** `null` is a tombstone. Absent when too large to carry: the record is then known by its position. */
  value?: string | null;
  headers?: [string, string | null][];
  /** It has a key, but its route keeps no order, and so nor does a bulk redrive. */
  isUnordered?: true;
  deadLetterTopic?: { name: string; taskQueue: string };
  outcomeTopic?: { name: string; taskQueue: string };
}

/** Who a run is. */
export interface Identity {
  key: string;
  /** The caller chose the key, so a patch to the input does not move it. */
  keyGiven?: boolean;
  /** The input's fingerprint, once it is not the key's first input. It changes the idempotency key. */
  variant?: string;
  /** What the schema made of the input at the run's first parse, such as its defaults. */
  pinned?: Pinned;
  labels?: Labels;
}

/** Who asked for a change, and why. */
export interface Author {
  by?: string;
  note?: string;
  /** The second person, where the change needed approval. */
  approvedBy?: string;
}

/** The user's workflow that a run is a step of. */
export interface Parent {
  id: string;
  /** Tells it from a later workflow of the same id. */
  firstRunId: string;
}

/** A run's memo, under `dogged`. */
export interface RunMemo {
  /** Of the inputs that join this run: its own, and the original of a patched one. */
  fingerprints: string[];
  /** `topic/partition/offset` of the record that started it. */
  position?: string;
  /** The worker is to find the key, so the key's run may have another id. */
  keyOpen?: true;
  /** As in its start. */
  undoes?: string;
}

/** The policy of one run, as its first step recorded it. */
export interface Plan {
  schedule: Schedule;
  timeoutMs: number;
  words: string;
  /** The operation's own task queue, which carries its limits. */
  taskQueue?: string;
  priority?: number;
  /** Someone is to be told how it ends. */
  tellsOutcome?: true;
  /** Temporal's fairness key. */
  tenant?: string;
}

/** How the attempt activity ended, where it did not end the run itself. */
export type Interruption =
  { how: 'exhausted' | 'timed-out' } | { how: 'failed'; message: string } | { how: 'completed'; value?: StoredValue };

export interface Scheduled {
  /** When the first activity was asked for that may have begun attempts which are not on record. */
  scheduledAtMs?: number;
}

export interface RunRequest extends Identity, Scheduled {
  operation: string;
  input?: StoredValue;
  source?: Source;
  plan: Plan;
  progress: Progress;
  /** Attempts that Temporal has begun, where that is more than `progress` knows of. */
  begun?: number;
  /** An activity in any other workflow run follows a continue-as-new or a reset. */
  firstRunId?: string;
  /** When attempts must end, for the run to be parked before its workflow times out. */
  deadlineMs?: number;
  interruption?: Interruption;
}

/** What a run that ends without failing returns. */
export interface StoredOutcome extends EndValue {
  status: 'succeeded' | 'recovered';
  attempts: Attempt[];
  deadLetterId?: string;
  /** Why a recovered run needed its fallback. */
  reason?: FailureReason;
  error?: ErrorRecord;
  /** Where it tells a late error of an earlier call from a chargeback. */
  calls?: Calls;
}

/** The details of a run's `OperationFailed` failure. */
export interface StoredFailure {
  reason: FailureReason;
  error: ErrorRecord;
  attempts: Attempt[];
  deadLetterId?: string;
  /** Where it has no dead letter to keep them: what a later run of its key must know. */
  record?: Pick<Progress, 'calls' | 'keyNumber'>;
}

/** The answer to the `waiting` query, while the workflow itself holds a run back. */
export interface Waiting {
  why: string;
  untilMs?: number;
  attempts: Attempt[];
  pending?: Progress['pending'];
}
