// What is heavy loads on first use: a service that only starts runs loads neither the worker nor kafkajs.
import type { IncomingMessage } from 'node:http';
import type { Bridge, BridgeOptions } from './bridge/bridge';
import type { KafkaConfig } from './bridge/kafka/cluster';
import type { OutgoingRecord } from './bridge/send';
import type { ConsoleHandler, ConsoleHandlerOptions, ConsoleOptions, DoggedConsole } from './console/server';
import type { Monitor, MonitorOptions } from './worker/monitor';
import type { DoggedWorker, DoggedWorkerOptions } from './worker/worker';

export type { Duration } from './core/policy/duration';
export { AttemptTimeoutError, type ErrorClass, type ErrorHints, WorkerLostError } from './core/policy/error-classes';
export { type GivenHints, type HintsFunction, isTransient } from './core/policy/hints';
export type { CustomBackoff, RetryPolicy } from './core/policy/policy';
export type { RecoverRule } from './core/policy/recover';
export { ConfigurationError } from './core/policy/check-settings';
export { waits } from './core/policy/waits';

export type { BreakerOptions } from './core/operation/breaker';
export type { AttemptContext, KafkaRecord } from './core/operation/context';
export { currentAttempt, recover, retryable, type RetryableOptions } from './core/operation/decorators';
export {
  type BatchOperationDefinition,
  defineOperation,
  on,
  type Operation,
  type OperationDefinition,
  type ParkedEvent,
} from './core/operation/define';
export type { BatchContext, BatchItem, BatchResults } from './core/operation/run-batch';
export { NonErrorThrown } from './core/format/error-record';
export {
  BreakerOpenError,
  DeadLetterError,
  InvalidInputError,
  KeyConflictError,
  OperationFailedError,
} from './core/format/errors';
export type { Health } from './core/runtime/health';
export { runIdOf } from './core/runtime/ids';
export { type FileEvent, readEvents } from './core/runtime/read-files';
export type {
  AuditEntry,
  BulkProgress,
  BulkResult,
  DeadLetterState,
  Difference,
  PatchStep,
  Preview,
} from './core/format/stored-dead-letter';
export { LIMITS } from './core/format/limits';
export type { Listener, ListenerEvent } from './core/operation/listeners';
export type { Logger } from './core/runtime/log';
export type { Outcome } from './core/format/outcome';
export type { RetryOverrides } from './core/operation/overrides';
export { retry, type RetryContext, type RetryOptions } from './core/attempt/retry';
export type { RunStatus } from './core/format/status';
export type { Attempt, ErrorRecord, FailureReason } from './core/format/stored-run';

export type { Collected } from './client/dead-letters/collect';
export type { BulkHandle, BulkOptions } from './client/dead-letters/bulk';
export type { AuditOptions, RedriveOptions, Transform, VersionOption } from './client/dead-letters/change-request';
export { connect, type DoggedClient } from './client/client';
export type { DeadLetter, DeadLetterSummary } from './client/dead-letters/read';
export type { DeadLetters, Selection } from './client/dead-letters/actions';
export type { DeadLetterFilter } from './client/dead-letters/filter';
export type { DeadLetterGroup } from './client/dead-letters/find';
export { NoWorkerError, TemporalUnreachableError } from './client/connection';
export type { Pause } from './core/format/stored-pauses';
export type { OpenRun, RunFilter } from './client/open-runs';
export type { PauseOptions } from './client/pauses/actions';
export type { ConnectOptions } from './client/settings';
export type { RunHandle, StartOptions } from './client/start';
export { RunNotFoundError } from './client/status';

export { BridgeError } from './bridge/errors';
export type { Route } from './bridge/route';
export type { StuckWorkflow } from './worker/stuck-runs';
export type { Lag } from './bridge/partitions/lag';
export type { Loss, Stall } from './bridge/partitions/stall';
export type { Bridge, BridgeOptions, DoggedWorker, DoggedWorkerOptions, Monitor, MonitorOptions, OutgoingRecord };

export type { ConsoleHandler, ConsoleHandlerOptions, ConsoleOptions, DoggedConsole };

/** The default export of `dogged.config.ts`: the options of `startWorker` and `startBridge` together. */
export interface DoggedConfig extends Partial<DoggedWorkerOptions>, Partial<Omit<BridgeOptions, 'client'>> {
  /** Where `dogged worker` and `dogged bridge` serve metrics and health. Default: nowhere. */
  monitor?: { port?: number; host?: string };
}

/** Types the default export of `dogged.config.ts`. */
export function defineConfig(config: DoggedConfig): DoggedConfig {
  return config;
}

/** Serves the dead-letter console. */
export async function startConsole(options: ConsoleOptions): Promise<DoggedConsole> {
  return (await import('./console/server')).startConsole(options);
}

/** The console as a request handler, to mount behind your own sign-in. */
export async function consoleHandler<Request extends IncomingMessage = IncomingMessage>(
  options: ConsoleHandlerOptions<Request>,
): Promise<ConsoleHandler> {
  return (await import('./console/server')).consoleHandler(options);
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
