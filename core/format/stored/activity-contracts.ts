// What the workflows may ask of a worker. Stored by Temporal, under the same rule as run.ts.
import type { Answer, CancelNote, UnusedAnswer } from './answers';
import type { Batch, BatchNews, BatchState } from './batch';
import type { BulkItem, BulkReply } from './bulk';
import type { Census } from './census';
import type { ActionRequest, Letter, RedriveCheck } from './dead-letter';
import type { Erasure, ErasureCounts } from './erasure';
import type { Held } from './held';
import type { Ended, OutcomeNotice } from './outcomes';
import type { Notices, Publication, Publications } from './publish';
import type {
  Deferred,
  Failure,
  Identity,
  Pinned,
  Plan,
  Progress,
  RunMemo,
  RunRequest,
  RunResult,
  Source,
  StoredFailure,
  StoredOutcome,
  StoredValue,
} from './run';
import type { GuardedStep, ResolvedStep, UndoRun } from './saga';
import type { Shared, SharedChange, SharedMemo, SharedPlan, SharedRequest } from './shared';
import type { Start } from './start';

export interface PrepareRequest {
  operation: string;
  input?: StoredValue;
  key?: string;
  keyGiven?: boolean;
  /** The run's own id, or for a step the id to use if the operation gives no key. */
  workflowId: string;
  /** A user's workflow asks, to start the run as its child. */
  asStep?: boolean;
  /** The run is where it belongs, whatever its id: it is a redrive. */
  settled?: boolean;
  /** Started with Temporal's own SDK or CLI. */
  foreign?: boolean;
  /** Why the workflow could not pass the input on. */
  unfit?: string;
  pinned?: Pinned;
  progress?: Progress;
  /**
   * For a run that may start fast. `'first'`: nothing but its start is in its history. `'again'`: its first workflow task
   * is being done over. `'reset'`: so is the whole workflow. `'later'`: only its history can tell.
   */
  fast?: { task: 'first' | 'again' | 'reset' | 'later'; startedAtMs: number; source?: Source };
}

/** What has come of a fast start. */
export interface FastStart {
  progress: Progress;
  /** Attempts that may have begun, where that is more than `progress` knows of. */
  begun?: number;
  notBeforeMs?: number;
  ending?: RunResult;
}

export type Prepared = { identity: Identity; fast?: FastStart } & (
  | { plan: Plan }
  | { ending: RunResult }
  /** A refinement of the schema threw. That spent an attempt, and this is the wait before the next. */
  | { retryInMs: number; progress: Progress }
  /** The key's run has another id, so it must be started or joined there. */
  | { target: Target }
  /** This worker does not know the operation. Another may, within this time. */
  | { graceMs: number }
);

export interface Target {
  workflowId: string;
  memo: RunMemo;
}

export interface ParkRequest
  extends
    Identity,
    Pick<Start, 'source' | 'conflictsWith' | 'redriveOf' | 'askedBy' | 'parent' | 'outerRun' | 'undoes'> {
  operation: string;
  input?: StoredValue;
  /** Keep the bytes that the run was started with, since the input as a value is unfit or inexact. */
  keepBytes?: boolean;
  tellsOutcome?: boolean;
  failure: Failure;
  cancel?: CancelNote;
  hasValueComing?: true;
  /** It has taken its key over, perhaps from a dead letter that is still closing. */
  isTakeover?: true;
}

/** The attempt activity as the server sees it. */
export interface Pending<Details = Progress> {
  progress?: Details;
  /** Attempts that this activity has begun. */
  begun: number;
  running: boolean;
  dueAtMs?: number;
}

export type WorkflowResult = { outcome: StoredOutcome } | { failure: StoredFailure };

/** The key's run has other content; or it is on another task queue, and `variant` tells this queue's conflict apart. */
export type Conflict = 'conflict' | { heldOn: string; variant: string };

export interface RedriveCheckRequest {
  letter: Letter;
  request: ActionRequest;
  nowMs: number;
  dryRun: boolean;
  /** Only where the letter has no record of calls: some call has been made. */
  called?: boolean;
  /** It is to run in a batch, so no run of its key stands in its way. */
  batched?: boolean;
}

export interface BatchActivities {
  /** A local activity gives `graceMs` where this worker does not know the operation. */
  'dogged.prepareBatch'(operation: string): Promise<Plan | { graceMs: number }>;
  'dogged.attemptBatch'(batch: Batch): Promise<BatchState>;
  'dogged.parkBatch'(batch: Batch): Promise<void>;
  // These read the letters from the history of the shared dead letter that asks.
  'dogged.planShared'(
    shared: Pick<Shared, 'memo' | 'concurrency'>,
    request: SharedRequest,
  ): Promise<SharedPlan | 'elsewhere'>;
  'dogged.settleShared'(memo: SharedMemo, planned: SharedPlan['planned'], news: BatchNews): Promise<SharedChange>;
  /** Throws, to be retried, until the batch is over or more of its events have ended. */
  'dogged.awaitNews'(batchId: string, ended: number): Promise<BatchNews>;
  'dogged.discardShared'(memo: SharedMemo, request: SharedRequest): Promise<SharedChange | 'elsewhere'>;
  'dogged.previewShared'(request: SharedRequest): Promise<RedriveCheck | 'elsewhere'>;
  'dogged.separate'(index: number): Promise<void>;
}

export interface Activities extends BatchActivities {
  'dogged.prepare'(request: PrepareRequest): Promise<Prepared>;
  /** A failure is thrown, so that history shows it: the last one has the `Failure` as its details. */
  'dogged.attempt'(request: RunRequest): Promise<RunResult | Deferred>;
  /** Ends a run whose last attempt could not. */
  'dogged.conclude'(request: RunRequest, reason: 'exhausted' | 'cancelled'): Promise<RunResult | Deferred>;
  /** Acts on the provider's answer. With none, it asks `reconcile` about a run that is pending. */
  'dogged.hear'(request: RunRequest, answer?: Answer): Promise<RunResult | Deferred>;
  /** Asks the gate whether another input may take the run's key. */
  'dogged.weighTakeover'(request: RunRequest): Promise<RunResult | Deferred>;
  /** Does what `settle` does, and so parks an answer that contradicts the key's ending. */
  'dogged.passOn'(unused: UnusedAnswer): Promise<void>;
  'dogged.tell'(ended: Ended): Promise<void>;
  /** A local activity gives `'elsewhere'` where there is someone to tell: its workflow task may yet be thrown away. */
  'dogged.tellDiscard'(letter: Letter): Promise<void | 'elsewhere'>;
  'dogged.onOutcome'(notice: OutcomeNotice): Promise<void>;
  /** Throws, to be retried, until a step's dead letter is closed. With `close` it closes it, once it is in no doubt. */
  'dogged.awaitStep'(deadLetterId: string, close: boolean, sagaId?: string): Promise<ResolvedStep | 'discarded'>;
  /** Throws, to be retried, until the step has ended or can be cancelled with no call cut off. */
  'dogged.stopStep'(runId: string, sagaId?: string): Promise<void>;
  /** Throws, to be retried, until the run has ended. `cutOff` is how its parent saw it end, if that was from outside. */
  'dogged.endOfStep'(runId: string, cutOff?: StoredFailure): Promise<WorkflowResult>;
  'dogged.undoOf'(runId: string, undo: string): Promise<UndoRun>;
  /** The mark of the step that the run undoes, if it is an undo. */
  'dogged.undoneBy'(workflowId: string): Promise<string | undefined>;
  'dogged.hasTimedOut'(workflowId: string, runId: string): Promise<boolean>;
  /** Whether the step has a run of its own, or has joined one. */
  'dogged.hasBegun'(step: GuardedStep): Promise<boolean>;
  'dogged.pending'(): Promise<Pending | undefined>;
  /** Whether that run, which was ended from outside, was waiting for the provider's answer. */
  'dogged.wasPending'(workflowId: string, runId: string): Promise<boolean>;
  'dogged.park'(request: ParkRequest): Promise<string>;
  'dogged.join'(target: Target): Promise<WorkflowResult | 'running' | Conflict>;
  /** Whether that run, or one that it waited for, is still open. A normal activity throws instead, to be retried. */
  'dogged.isAhead'(id: string): Promise<boolean>;
  /** `'elsewhere'` comes only from a local activity: ask again as a normal one. */
  'dogged.clear'(request: RedriveCheckRequest): Promise<RedriveCheck | 'elsewhere'>;
  'dogged.reply'(bulkId: string, reply: BulkReply): Promise<void>;
  /** Only for a local activity, whose argument has no limit. */
  'dogged.hold'(value: unknown): Promise<Held<unknown>>;
  'dogged.takeHeld'(held: Held<unknown>): Promise<unknown>;
  'dogged.takeCensus'(): Promise<Census>;
  'dogged.erase'(erasure: Erasure): Promise<ErasureCounts>;
  'dogged.selection'(id: string): Promise<BulkItem[]>;
  /** It has the name of the bridge's activity, since that is what every release's publishing workflow asks for. */
  'dogged.publishMany'(notices: Notices): Promise<void>;
}

/** Served by a bridge, on a task queue of its own. */
export interface BridgeActivities {
  'dogged.publish'(publication: Publication): Promise<void>;
  'dogged.publishOutcome'(notice: OutcomeNotice): Promise<void>;
  'dogged.publishMany'(publications: Publications): Promise<void>;
}
