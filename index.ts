/** @module dogged */

// What is heavy loads on first use: a service that only starts runs loads neither the worker nor kafkajs.
import type { IncomingMessage } from 'node:http';
import type { Bridge, BridgeOptions } from './bridge/bridge-types';
import type { KafkaConfig } from './bridge/kafka/cluster';
import type { OutgoingRecord } from './bridge/send';
import type { ConsoleHandler, ConsoleHandlerOptions, ConsoleOptions, DoggedConsole } from './console/server';
import type { Monitor, MonitorOptions } from './worker/monitor';
import type { DoggedWorker, DoggedWorkerOptions } from './worker/worker';

export * from './client/entry';
export { BridgeError } from './bridge/errors';
export type { Replay, Route } from './bridge/route';
export type { StuckWorkflow } from './worker/stuck-runs';
export type { Lag } from './bridge/partitions/lag';
export type { Loss, PartitionCounts, Stall } from './bridge/partitions/stall';
export type { Bridge, BridgeOptions, DoggedWorker, DoggedWorkerOptions, Monitor, MonitorOptions, OutgoingRecord };

export type { ConsoleHandler, ConsoleHandlerOptions, ConsoleOptions, DoggedConsole };
export type { Allow, ConsoleChange, Verdict } from './console/permission';

/**
 * The default export of `dogged.config.ts`: the options of `startWorker` and `startBridge` together.
 *
 * @example
 * export default { operations: [charge], kafka: { brokers }, groupId: 'shop' } satisfies DoggedConfig;
 */
export interface DoggedConfig extends Partial<DoggedWorkerOptions>, Partial<Omit<BridgeOptions, 'client'>> {
  /**
   * Where `dogged worker` and `dogged bridge` serve metrics and health.
   *
   * @default nowhere
   */
  monitor?: { port?: number; host?: string };
  /**
   * Who may change what in `dogged console`.
   *
   * @default every visitor may make every change
   */
  allow?: ConsoleOptions['allow'];
}

/**
 * Types the default export of `dogged.config.ts`.
 *
 * @example
 * export default defineConfig({ operations: [charge], monitor: { port: 9464 } });
 */
export function defineConfig(config: DoggedConfig): DoggedConfig {
  return config;
}

/**
 * Serves the dead-letter console.
 *
 * @example
 * const { url, stop } = await startConsole({ client });
 */
export async function startConsole(options: ConsoleOptions): Promise<DoggedConsole> {
  return (await import('./console/server')).startConsole(options);
}

/**
 * The console as a request handler, to mount behind your own sign-in.
 *
 * @example
 * app.use('/ops/dogged', await consoleHandler({ client, user: (request) => signedInName(request) }));
 */
export async function consoleHandler<Request extends IncomingMessage = IncomingMessage>(
  options: ConsoleHandlerOptions<Request>,
): Promise<ConsoleHandler> {
  return (await import('./console/server')).consoleHandler(options);
}

/**
 * Starts a worker for these operations. It resolves once the worker is running.
 *
 * @example
 * const worker = await startWorker({ operations: [charge] });
 */
export async function startWorker(options: DoggedWorkerOptions): Promise<DoggedWorker> {
  return (await import('./worker/worker')).startWorker(options);
}

/**
 * Starts a bridge from Kafka topics to operations. It resolves once the bridge has joined its group.
 *
 * @example
 * const routes = [{ topic: 'orders', operation: charge }];
 * const bridge = await startBridge({ client, kafka: { brokers }, groupId: 'shop', routes });
 */
export async function startBridge(options: BridgeOptions): Promise<Bridge> {
  return (await import('./bridge/bridge')).startBridge(options);
}

/**
 * Serves this process's Prometheus metrics, and the health of its worker and bridge.
 *
 * @example
 * await startMonitor({ worker, bridge, port: 9464 });
 */
export async function startMonitor(options?: MonitorOptions): Promise<Monitor> {
  return (await import('./worker/monitor')).startMonitor(options);
}

/**
 * Sends records to a topic, in order. With `partitions`, the topic is first created if it is missing.
 *
 * @example
 * await sendRecords({ brokers }, 'orders', [{ key: '42', value: JSON.stringify(order) }]);
 */
export async function sendRecords(
  kafka: KafkaConfig,
  topic: string,
  records: Iterable<OutgoingRecord>,
  options?: { partitions?: number },
): Promise<void> {
  return (await import('./bridge/send')).sendRecords(kafka, topic, records, options);
}
