// `dogged/client`: all that a service needs to start runs. Nothing that it reaches is native, so it can be bundled.
import './require-in-bundles';

export type { Duration } from '../core/policy/duration';
export { AttemptTimeoutError, type ErrorClass, type ErrorHints, WorkerLostError } from '../core/policy/error-classes';
export { type GivenHints, type HintsFunction, isTransient } from '../core/policy/hints';
export type { CustomBackoff, RetryPolicy } from '../core/policy/policy';
export type { RecoverRule } from '../core/policy/recover';
export { ConfigurationError } from '../core/policy/check-settings';
export { waits } from '../core/policy/waits';
export type { BreakerOptions } from '../core/operation/breaker';
export type { AttemptContext, KafkaRecord } from '../core/operation/context';
export { currentAttempt, type RetryableOptions } from '../core/operation/decorated-methods';
export { recover, retryable } from '../core/operation/decorators';
export type { Schema } from '../core/operation/schema';
export {
  type BatchOperationDefinition,
  type CallableRule,
  defineOperation,
  on,
  type Operation,
  type OperationDefinition,
  type ParkedEvent,
} from '../core/operation/define';
export type { BatchContext, BatchItem, BatchResults } from '../core/operation/run-batch';
export { NonErrorThrown } from '../core/format/error-record';
export {
  BreakerOpenError,
  DeadLetterError,
  InvalidInputError,
  KeyConflictError,
  OperationFailedError,
} from '../core/format/errors';
export type { Health } from '../core/runtime/health';
export { runIdOf } from '../core/runtime/ids';
export { type FileEvent, readEvents } from '../core/runtime/read-files';
export type {
  AuditEntry,
  BulkProgress,
  BulkResult,
  DeadLetterState,
  Difference,
  PatchStep,
  Preview,
} from '../core/format/stored-dead-letter';
export { LIMITS } from '../core/format/limits';
export type { Listener, ListenerEvent } from '../core/operation/listeners';
export type { Logger } from '../core/runtime/log';
export type { Outcome, OutcomeOf } from '../core/format/outcome';
export type { RetryOverrides } from '../core/operation/overrides';
export { retry, type RetryContext, type RetryOptions } from '../core/attempt/retry';
export type { RunStatus } from '../core/format/status';
export type { Attempt, ErrorRecord, FailureReason } from '../core/format/stored-run';
export type { Collected } from './dead-letters/collect';
export type { BulkHandle, BulkOptions } from './dead-letters/bulk';
export type { AuditOptions, RedriveOptions, Transform, VersionOption } from './dead-letters/change-request';
export { connect, type DoggedClient } from './client';
export type { DeadLetter, DeadLetterSummary } from './dead-letters/read';
export type { DeadLetters, Selection } from './dead-letters/actions';
export type { DeadLetterFilter } from './dead-letters/filter';
export type { DeadLetterGroup } from './dead-letters/find';
export { NoWorkerError, TemporalUnreachableError } from './connection';
export type { Pause } from '../core/format/stored-pauses';
export type { OpenRun, RunFilter } from './open-runs';
export type { PauseOptions } from './pauses/actions';
export type { ConnectOptions } from './settings';
export type { RunHandle, RunHandleOf, StartOptions } from './start';
export { RunNotFoundError } from './status';
