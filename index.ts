// What is heavy loads on first use: a service that only starts runs loads neither the worker nor kafkajs.
import type { Bridge, BridgeOptions } from './bridge/bridge';
import type { KafkaConfig } from './bridge/kafka/cluster';
import type { OutgoingRecord } from './bridge/send';
import type { DoggedConfig } from './cli/config';
import type { ConsoleOptions, DoggedConsole } from './console/server';
import type { Monitor, MonitorOptions } from './worker/monitor';
import type { DoggedWorker, DoggedWorkerOptions } from './worker/worker';

export type { Duration } from './policy/duration';
export { AttemptTimeoutError, type ErrorClass, type ErrorHints, WorkerLostError } from './policy/error-classes';
export { type GivenHints, type HintsFunction, isTransient } from './policy/hints';
export type { CustomBackoff, RetryPolicy } from './policy/policy';
export type { RecoverRule } from './policy/recover';
export { ConfigurationError } from './policy/refusal';
export { waits } from './policy/waits';

export type { BreakerOptions } from './operation/breaker';
export type { AttemptContext, KafkaRecord } from './operation/context';
export { currentAttempt, recover, retryable, type RetryableOptions } from './operation/decorators';
export { defineOperation, on, type Operation, type OperationDefinition, type ParkedEvent } from './operation/define';
export { NonErrorThrown } from './operation/error-record';
export {
  BreakerOpenError,
  DeadLetterError,
  InvalidInputError,
  KeyConflictError,
  OperationFailedError,
} from './operation/errors';
export type { Health } from './operation/health';
export { runIdOf } from './operation/identity';
export { type FileEvent, readEvents } from './operation/json-file';
export type {
  AuditEntry,
  BulkProgress,
  BulkResult,
  DeadLetterState,
  Difference,
  PatchStep,
  Preview,
} from './operation/letter-shapes';
export { LIMITS } from './operation/limits';
export type { Listener, ListenerEvent } from './operation/listeners';
export type { Logger } from './operation/log';
export type { Outcome } from './operation/outcome';
export type { RetryOverrides } from './operation/overrides';
export { retry, type RetryContext, type RetryOptions } from './operation/retry';
export type { RunStatus } from './operation/status';
export type { Attempt, ErrorRecord, FailureReason } from './operation/shapes';

export type { Collected } from './client/collect';
export type { BulkHandle, BulkOptions } from './client/bulk';
export type { AuditOptions, RedriveOptions, Transform, VersionOption } from './client/change';
export { connect, type DoggedClient } from './client/client';
export type { DeadLetter, DeadLetterSummary } from './client/dead-letter';
export type { DeadLetters, Selection } from './client/dead-letters';
export type { DeadLetterFilter, DeadLetterGroup } from './client/find';
export { NoWorkerError, TemporalUnreachableError } from './client/link';
export type { ConnectOptions } from './client/settings';
export type { RunHandle, StartOptions } from './client/start';
export { RunNotFoundError } from './client/status';

export { BridgeError } from './bridge/errors';
export type { Route } from './bridge/route';
export type { StuckWorkflow } from './worker/stuck-runs';
export type { Lag } from './bridge/lag';
export type { Loss, Stall } from './bridge/stall';
export type { Bridge, BridgeOptions, DoggedWorker, DoggedWorkerOptions, Monitor, MonitorOptions, OutgoingRecord };

export type { ConsoleOptions, DoggedConfig, DoggedConsole };

/** Types the default export of `dogged.config.ts`. */
export function defineConfig(config: DoggedConfig): DoggedConfig {
  return config;
}

/** Serves the dead-letter console. */
export async function startConsole(options: ConsoleOptions): Promise<DoggedConsole> {
  return (await import('./console/server')).startConsole(options);
}

/** Starts a worker for these operations. It resolves once the worker is running. */
export async function startWorker(options: DoggedWorkerOptions): Promise<DoggedWorker> {
  return (await import('./worker/worker')).startWorker(options);
}

/** Starts a bridge from Kafka topics to operations. It resolves once the bridge has joined its group. */
export async function startBridge(options: BridgeOptions): Promise<Bridge> {
  return (await import('./bridge/bridge')).startBridge(options);
}

/** Serves this process's Prometheus metrics, and the health of its worker and bridge. */
export async function startMonitor(options?: MonitorOptions): Promise<Monitor> {
  return (await import('./worker/monitor')).startMonitor(options);
}

/** Sends records to a topic, in order. With `partitions`, the topic is first created if it is missing. */
export async function sendRecords(
  kafka: KafkaConfig,
  topic: string,
  records: Iterable<OutgoingRecord>,
  options?: { partitions?: number },
): Promise<void> {
  return (await import('./bridge/send')).sendRecords(kafka, topic, records, options);
}
