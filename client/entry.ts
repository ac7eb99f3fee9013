// `dogged/client`: all that a service needs to start runs. Nothing that it reaches is native, so it can be bundled.
import './connection/require-in-bundles';

export type { Duration } from '../core/policy/duration';
export { AttemptTimeoutError, type ErrorClass, type ErrorHints, WorkerLostError } from '../core/policy/error-classes';
export { type GivenHints, type HintsFunction, isTransient } from '../core/policy/hints';
export type { CustomBackoff, RetryPolicy } from '../core/policy/policy';
export type { RecoverRule } from '../core/policy/recover';
export { ConfigurationError } from '../core/policy/check-settings';
export { waits } from '../core/policy/waits';
export type { BreakerOptions } from '../core/operation/flow/breaker';
export type { AttemptContext, KafkaRecord } from '../core/operation/context';
export { currentAttempt } from '../core/operation/current-call';
export type { RetryableOptions } from '../core/operation/methods/decorated-methods';
export { recover, retryable } from '../core/operation/methods/decorators';
export type { Schema } from '../core/operation/input/schema';
export { type CallableRule, defineOperation, on } from '../core/operation/define';
export type { BatchOperationDefinition, Operation, OperationDefinition } from '../core/operation/operation';
export { type ParkedEvent } from '../core/format/stored/publish';
export type { BatchContext, BatchItem, BatchResults } from '../core/operation/run-batch';
export { NonErrorThrown } from '../core/format/errors/error-record';
export {
  BreakerOpenError,
  DeadLetterError,
  InvalidInputError,
  KeyConflictError,
  OperationFailedError,
  SettleConflictError,
  UndecidedError,
} from '../core/format/errors/public-errors';
export type { Health } from '../core/runtime/health';
export { runIdOf } from '../core/runtime/ids';
export { type FileEvent, readEvents } from '../core/runtime/read-files';
export type {
  AuditEntry,
  DeadLetterState,
  Difference,
  LeftAlone,
  PatchStep,
  Preview,
} from '../core/format/stored/dead-letter';
export type { BulkProgress, BulkResult } from '../core/format/stored/bulk';
export { LIMITS } from '../core/format/values/limits';
export type { Listener, ListenerEvent } from '../core/operation/listeners';
export type { Logger } from '../core/runtime/log';
export type { Outcome, OutcomeOf, PendingOutcome } from '../core/format/outcome';
export type { RetryOverrides } from '../core/operation/overrides';
export { retry, type RetryContext, type RetryOptions } from '../core/run/in-process/retry';
export type { RunStatus } from '../core/format/status';
export type { Attempt, ErrorRecord, FailureReason } from '../core/format/stored/run';
export type { Collected } from './dead-letters/collect';
export type { BulkHandle, BulkOptions } from './dead-letters/bulk';
export type { BulkRequest, BulkSummary } from './dead-letters/bulk-progress';
export type { AuditOptions, RedriveOptions, Transform, VersionOption } from './dead-letters/change-request';
export { connect, type DoggedClient } from './client';
export type { DeadLetter, DeadLetterSummary } from './dead-letters/read';
export type { DeadLetters, Selection } from './dead-letters/actions';
export type { DeadLetterFilter } from './dead-letters/filter';
export type { DeadLetterGroup } from './dead-letters/find';
export { NoWorkerError, TemporalUnreachableError } from './connection/connection';
export type { Pause } from '../core/format/stored/pauses';
export type { OpenRun, RunFilter } from './runs/open-runs';
export type { PauseOptions } from './pauses/actions';
export type { ConnectOptions } from './connection/settings';
export type { RunHandle, RunHandleOf } from './starts/start';
export type { UntilPending, WaitOptions } from './starts/wait';
export type { StartOptions } from './starts/start-options';
export type { ProviderAnswer } from '../core/operation/answer';
export type { PendingAnswer, PendingOptions } from '../core/operation/pending';
export type { OutcomeEvent, OutcomeStatus } from '../core/format/stored/outcomes';
export { RunNotFoundError } from './runs/status';
export type { CancelOptions, RunSelection, SteerResult } from './runs/steer';
export type { KeyEvent, KeyHistory } from './history/types';
export type { LabelFilter } from './connection/label-filter';
export type { KeyOutcome, OutcomeFilter } from './outcomes';
export type { EraseOptions, ErasureResult } from './subjects/erase';
export type { Kept } from './subjects/erasure-plan';
export type { FoundKey } from './subjects/find';
export type { ProposedEntry } from './dead-letters/proposals';
