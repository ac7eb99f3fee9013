import type { ClientInterceptors, ClientPlugin } from '@temporalio/client';
import {
  type BundlerPlugin,
  Worker,
  type WorkerInterceptors,
  type WorkerOptions,
  type WorkerPlugin,
} from '@temporalio/worker';
import { type Duration, toMs } from '../core/policy/duration';
import { wholeNumber } from '../core/policy/check-settings';
import { activitiesOf } from '../activities';
import { type WorkerContext, ownQueueName, ownQueueOf } from '../activities/worker-context';
import { bindMethods, checkNamespace, clientOn, type DoggedClient } from '../client/client';
import { TemporalConnection } from '../client/connection';
import { connectNative, workersDataConverter } from '../client/native';
import { type ConnectOptions, readSettings } from '../client/settings';
import type { Operation, ParkedEvent } from '../core/operation/define';
import { messageOf, recordError } from '../core/format/error-record';
import { type Health, healthOf } from '../core/runtime/health';
import { LONGEST_TIMER_MS } from '../core/runtime/timers';
import { forVersionedWorker, workflowBundle } from './bundle';
import { serve } from '../core/operation/serve';
import { setTenantRate, watchForLeftOvers } from './own-queues';
import { stuckRunsOn, type StuckWorkflow } from './stuck-runs';

/** The argument of `startWorker`. */
export interface DoggedWorkerOptions extends Omit<ConnectOptions, 'interceptors'> {
  /** Operations, durable routes, and instances with `@retryable` methods. */
  operations: readonly object[];
  /** Attempts that this worker runs at once. Default 100. */
  concurrency?: number;
  /** How long a run waits for a worker that knows its operation before it is parked. Default 10 min. */
  unknownOperationGrace?: Duration;
  /** Called at least once each time that any run is parked. */
  onParked?(event: ParkedEvent): unknown;
  /** A module of your own workflows, to run beside Dogged's. */
  workflowsPath?: string;
  /** Your own workflows' activities. */
  activities?: object;
  interceptors?: WorkerInterceptors;
  /** Passed to Temporal's `Worker.create`, over Dogged's own choices. */
  temporal?: Partial<WorkerOptions>;
}

/** A running worker. */
export interface DoggedWorker {
  /** A client on the worker's connection, whose starts reach this worker sooner. It closes with the worker. */
  readonly client: DoggedClient;
  /** The names of its operations. */
  readonly operations: readonly string[];
  /** Resolves once stopped. Rejects if the worker fails; left unhandled, that ends the process. */
  readonly done: Promise<void>;
  health(): Promise<Health>;
  /** Workflows whose tasks keep failing on this worker, and why. */
  stuckRuns(): Promise<StuckWorkflow[]>;
  /** Takes no more work, and resolves when the attempts under way have finished. */
  stop(): Promise<void>;
}

async function ownQueueWorker(
  context: WorkerContext,
  options: DoggedWorkerOptions,
  shared: WorkerOptions,
  operation: Operation,
): Promise<Worker> {
  const { workflowModules: _workflowModules, ...interceptors } = options.interceptors ?? {};
  const { rateLimit, concurrency = shared.maxConcurrentActivityTaskExecutions } = operation.definition;
  await setTenantRate(context, operation);
  return Worker.create({
    ...shared,
    interceptors,
    taskQueue: ownQueueName(context, operation),
    activities: activitiesOf(context),
    maxTaskQueueActivitiesPerSecond: rateLimit?.perSecond,
    maxConcurrentActivityTaskExecutions: concurrency,
    workerDeploymentOptions: options.temporal?.workerDeploymentOptions,
  });
}

async function createWorkers(
  context: WorkerContext,
  options: DoggedWorkerOptions,
  shared: WorkerOptions,
): Promise<Worker[]> {
  const { settings } = context.connection;
  const activities = activitiesOf(context);
  const { workflowModules, ...interceptors } = options.interceptors ?? {};
  const bundle = await workflowBundle({
    settings: { ...settings, dataConverter: shared.dataConverter },
    workflowsPath: options.workflowsPath,
    workflowInterceptorModules: workflowModules,
    plugins: settings.plugins as BundlerPlugin[] | undefined,
  });
  const { workerDeploymentOptions } = options.temporal ?? {};
  const main: WorkerOptions = {
    ...shared,
    interceptors,
    activities: { ...options.activities, ...activities },
    workflowBundle: workerDeploymentOptions?.useWorkerVersioning ? forVersionedWorker(bundle) : bundle,
    // A dead worker's workflows wait this long for it before another takes them.
    stickyQueueScheduleToStartTimeout: '3s',
    // Runs are short and cheap to replay, so a large cache would only hold memory for those that wait.
    maxCachedWorkflows: 500,
    // Temporal cuts off workflow code after 5 s of wall time. In a process that was only frozen, that can corrupt
    // Node's async stack and end it. Dogged's own workflows never spin, so they need no such guard.
    ...(options.workflowsPath === undefined && { isolateExecutionTimeout: '1 day' }),
    ...options.temporal,
  };
  const workers: Worker[] = [];
  try {
    workers.push(await Worker.create(main));
    for (const operation of context.operations.values())
      if (ownQueueOf(context, operation)) workers.push(await ownQueueWorker(context, options, shared, operation));
    return workers;
  } catch (error) {
    // A worker lets go of the connection only once it has run.
    await Promise.allSettled(workers.map((worker) => worker.runUntil(Promise.resolve())));
    throw error;
  }
}

export async function startWorker(options: DoggedWorkerOptions): Promise<DoggedWorker> {
  const settings = readSettings({
    ...options,
    interceptors: options.interceptors?.client as ClientInterceptors | undefined,
  });
  const served = serve(options.operations, settings.retry, { logger: settings.logger });
  const { operations } = served;
  const unknownOperationGraceMs = toMs('unknownOperationGrace', options.unknownOperationGrace ?? '10 min', {
    leastMs: 1,
  });
  const concurrency = wholeNumber('concurrency', options.concurrency ?? 100, 1, 100_000);
  const longestTimeoutMs = Math.max(0, ...[...operations.values()].map(({ timeoutMs }) => timeoutMs));

  const grpc = await connectNative(settings);
  const connection = new TemporalConnection(settings, grpc);
  const eagerConnection = new TemporalConnection(settings, grpc, true);
  const context = { connection, operations, unknownOperationGraceMs, onParked: options.onParked };
  const shared: WorkerOptions = {
    connection: grpc,
    namespace: settings.namespace,
    taskQueue: settings.taskQueue,
    dataConverter: workersDataConverter(settings),
    plugins: settings.plugins as (ClientPlugin & WorkerPlugin)[] | undefined,
    maxConcurrentActivityTaskExecutions: concurrency,
    // A checkpoint is sent as a heartbeat, within this long.
    maxHeartbeatThrottleInterval: '1s',
    shutdownGraceTime: Math.min(4 * longestTimeoutMs + 120_000, LONGEST_TIMER_MS),
  };
  let workers: Worker[];
  try {
    await checkNamespace(connection);
    workers = await createWorkers(context, options, shared);
  } catch (error) {
    await grpc.close();
    throw error;
  }

  const client = clientOn(eagerConnection, async () => undefined);
  const unbind = bindMethods(client, served);
  const stopping = new AbortController();
  const shutDown = (): void => {
    stopping.abort();
    eagerConnection.closed = true;
    for (const worker of workers) if (worker.getState() === 'RUNNING') worker.shutdown();
  };
  const runs = workers.map((worker) => worker.run().finally(shutDown));
  const watching = watchForLeftOvers(context, stopping.signal, async (operation) => {
    const worker = await ownQueueWorker(context, options, shared, operation);
    workers.push(worker);
    runs.push(worker.run().finally(shutDown));
    if (stopping.signal.aborted) shutDown();
  }).catch((error: unknown) =>
    settings.logger.error({ error: recordError(error) }, "cannot serve an operation's earlier task queue"),
  );
  const ended = watching
    .then(() => Promise.allSettled(runs))
    .then(async () => {
      unbind();
      connection.closed = true;
      await grpc.close();
    });
  const done = ended
    .then(() => Promise.all(runs))
    .then(
      () => undefined,
      (error: unknown) => {
        settings.logger.error({ error: recordError(error) }, 'the worker failed');
        throw error;
      },
    );
  return {
    client,
    operations: [...operations.keys()],
    done,
    async health(): Promise<Health> {
      const alive = workers.every((worker) => worker.getState() === 'RUNNING');
      if (!alive) return healthOf(false, ['the worker has stopped']);
      const [unreachable, stuck] = await Promise.all([
        connection.ping().then(() => undefined, messageOf),
        stuckRunsOn(connection),
      ]);
      return healthOf(true, [unreachable, ...stuck.map(({ id, why }) => `${id} is stuck: ${why}`)]);
    },
    stuckRuns: () => stuckRunsOn(connection),
    stop(): Promise<void> {
      shutDown();
      return ended;
    },
  };
}
