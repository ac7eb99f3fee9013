// What the workflows may ask of a worker. Stored by Temporal, under the same rule as stored-run.ts.
import type {
  ActionRequest,
  BulkItem,
  BulkReply,
  Letter,
  Publication,
  Publications,
  RedriveCheck,
} from './stored-dead-letter';
import type {
  RunResult,
  Failure,
  Deferred,
  Identity,
  Pinned,
  Plan,
  Progress,
  RunMemo,
  RunRequest,
  Start,
  StoredFailure,
  StoredOutcome,
  Success,
  StoredValue,
} from './stored-run';
import type { Batch, BatchState, Shared, SharedChange, SharedMemo, SharedPlan, SharedRequest } from './stored-batch';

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
}

export type Prepared = { identity: Identity } & (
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

export interface ParkRequest extends Identity, Pick<Start, 'source' | 'conflictsWith' | 'redriveOf'> {
  operation: string;
  input?: StoredValue;
  /** Keep the bytes that the run was started with, since the input as a value is unfit or inexact. */
  keepBytes?: boolean;
  failure: Failure;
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
  /** Some call has been made, by the first run or a redrive. */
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
  'dogged.settleShared'(memo: SharedMemo, planned: SharedPlan['planned'], result?: BatchState): Promise<SharedChange>;
  'dogged.discardShared'(memo: SharedMemo, request: SharedRequest): Promise<SharedChange>;
  'dogged.previewShared'(request: SharedRequest): Promise<RedriveCheck | 'elsewhere'>;
  'dogged.separate'(index: number): Promise<void>;
}

export interface Activities extends BatchActivities {
  'dogged.prepare'(request: PrepareRequest): Promise<Prepared>;
  /** A failure is thrown, so that history shows it: the last one has the `Failure` as its details. */
  'dogged.attempt'(request: RunRequest): Promise<Success | Deferred>;
  /** Ends a run whose last attempt could not. */
  'dogged.conclude'(request: RunRequest, reason: 'exhausted' | 'cancelled'): Promise<RunResult>;
  'dogged.pending'(): Promise<Pending | undefined>;
  'dogged.park'(request: ParkRequest): Promise<string>;
  'dogged.join'(target: Target): Promise<WorkflowResult | 'running' | Conflict>;
  /** Whether that run, or one that it waited for, is still open. A normal activity throws instead, to be retried. */
  'dogged.isAhead'(id: string): Promise<boolean>;
  /** `'elsewhere'` comes only from a local activity: ask again as a normal one. */
  'dogged.clear'(request: RedriveCheckRequest): Promise<RedriveCheck | 'elsewhere'>;
  'dogged.reply'(bulkId: string, reply: BulkReply): Promise<void>;
  'dogged.selection'(id: string): Promise<BulkItem[]>;
}

/** Served by a bridge, on a task queue of its own. */
export interface BridgeActivities {
  'dogged.publish'(publication: Publication): Promise<void>;
  'dogged.publishMany'(publications: Publications): Promise<void>;
}
