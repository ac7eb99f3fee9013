import { setMaxListeners } from 'node:events';
import type { ClientInterceptors, ClientPlugin } from '@temporalio/client';
import {
  Worker,
  type BundlerPlugin,
  type WorkerInterceptors,
  type WorkerOptions,
  type WorkerPlugin,
} from '@temporalio/worker';
import { activitiesOf } from '../activities';
import { TemporalClock } from '../activities/clock';
import { TenantSlots, wake } from '../activities/tenant-slots';
import { ownQueueName, ownQueueOf, type WorkerContext } from '../activities/worker-context';
import { bindMethods, clientOn, type DoggedClient } from '../client/client';
import { checkServer } from '../client/connection/check-server';
import { TemporalConnection } from '../client/connection/connection';
import { connectNative, workersDataConverter } from '../client/connection/native';
import { readSettings, type ConnectOptions } from '../client/connection/settings';
import { pausesOn } from '../client/pauses/watch';
import { messageOf, recordError } from '../core/format/errors/error-record';
import type { ParkedEvent } from '../core/format/stored/publish';
import { Slots } from '../core/operation/flow/slots';
import type { Operation } from '../core/operation/operation';
import { serve } from '../core/operation/serve';
import { wholeNumber } from '../core/policy/check-settings';
import { toMs, type Duration } from '../core/policy/duration';
import { healthOf, type Health } from '../core/runtime/health';
import { LONGEST_TIMER_MS } from '../core/runtime/timers';
import { timeOf } from '../core/runtime/times';
import { withActivitySlots } from './activity-slots';
import { createWorkflowWorker } from './ahead-of-history';
import { withFacts, workflowBundle } from './bundle';
import { setTenantRate, watchForLeftOvers } from './own-queues';
import { warnIfPriorityIsIgnored } from './priority-probe';
import { stuckRunsOn, type StuckWorkflow } from './stuck-runs';
import { registerSubjects } from './subject-attribute';

/**
 * The argument of `startWorker`.
 *
 * @example
 * await startWorker({ operations: [charge], taskQueue: 'shop', concurrency: 20 });
 */
export interface DoggedWorkerOptions extends Omit<ConnectOptions, 'interceptors'> {
  /** Operations, durable routes, and instances with `@retryable` methods. */
  operations: readonly object[];
  /**
   * Attempts that this worker runs at once.
   *
   * @default 100
   */
  concurrency?: number;
  /**
   * How long a run waits for a worker that knows its operation before it is parked.
   *
   * @default 10 min
   */
  unknownOperationGrace?: Duration;
  /**
   * Called at least once each time that any run is parked.
   *
   * @default nobody is told
   */
  onParked?(event: ParkedEvent): unknown;
  /**
   * A module of your own workflows, to run beside Dogged's.
   *
   * @default only Dogged's workflows
   */
  workflowsPath?: string;
  /**
   * Your own workflows' activities.
   *
   * @default none
   */
  activities?: object;
  /** @default none */
  interceptors?: WorkerInterceptors;
  /**
   * Passed to Temporal's `Worker.create`, over Dogged's own choices.
   *
   * @default none
   */
  temporal?: Partial<WorkerOptions>;
}

/**
 * A running worker.
 *
 * @example
 * process.once('SIGTERM', () => void worker.stop());
 */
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

/** Each holds one of the worker's 40 workflow tasks, which its other runs need too. */
const MOST_FAST_STARTS = 20;

/**
 * Room for the runs that are in an attempt, and as many again. Runs are cheap to replay, so more would only hold memory for
 * those that wait: over half a megabyte for each shared dead letter.
 */
function cacheSizeFor(concurrency = 0): number {
  return Math.min(Math.max(2 * concurrency, 200), 500);
}

async function ownQueueWorker(
  context: WorkerContext,
  options: DoggedWorkerOptions,
  shared: WorkerOptions,
  operation: Operation,
): Promise<Worker> {
  const { workflowModules: _workflowModules, ...interceptors } = options.interceptors ?? {};
  const { rateLimit } = operation.definition;
  const concurrency = operation.concurrency?.total ?? shared.maxConcurrentActivityTaskExecutions;
  await setTenantRate(context, operation);
  const slots = new Slots(concurrency ?? Infinity);
  const own: WorkerOptions = {
    ...shared,
    interceptors,
    taskQueue: ownQueueName(context, operation),
    activities: activitiesOf({ ...context, slots }),
    maxTaskQueueActivitiesPerSecond: rateLimit?.perSecond,
    maxConcurrentActivityTaskExecutions: concurrency,
    workerDeploymentOptions: options.temporal?.workerDeploymentOptions,
  };
  return Worker.create(withActivitySlots(own, slots));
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
  const isVersioned = options.temporal?.workerDeploymentOptions?.useWorkerVersioning === true;
  const main: WorkerOptions = {
    ...shared,
    interceptors,
    activities: { ...options.activities, ...activities },
    workflowBundle: withFacts(bundle, { isVersioned, heartbeatTimeoutMs: timeOf('heartbeatTimeoutMs') }),
    // A dead worker's workflows wait this long for it before another takes them.
    stickyQueueScheduleToStartTimeout: '3s',
    maxCachedWorkflows: cacheSizeFor(shared.maxConcurrentActivityTaskExecutions),
    // Temporal cuts off workflow code after 5 s of wall time. In a process that was only frozen, that can corrupt
    // Node's async stack and end it. Dogged's own workflows never spin, so they need no such guard.
    ...(options.workflowsPath === undefined && { isolateExecutionTimeout: '1 day' }),
    ...options.temporal,
  };
  const workers: Worker[] = [];
  try {
    workers.push(await createWorkflowWorker(context.connection, withActivitySlots(main, context.slots)));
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
  const served = serve(options.operations, settings.retry);
  const { operations } = served;
  const unknownOperationGraceMs = toMs('unknownOperationGrace', options.unknownOperationGrace ?? '10 min', {
    leastMs: 1,
  });
  const concurrency = wholeNumber('concurrency', options.concurrency ?? 100, 1, 100_000);
  const longestTimeoutMs = Math.max(0, ...[...operations.values()].map(({ timeoutMs }) => timeoutMs));

  const grpc = await connectNative(settings);
  const connection = new TemporalConnection(settings, grpc);
  const eagerConnection = new TemporalConnection(settings, grpc, true);
  const stopping = new AbortController();
  // Every call that waits for an inner one listens to it.
  setMaxListeners(0, stopping.signal);
  const context = {
    connection,
    operations,
    unknownOperationGraceMs,
    onParked: options.onParked,
    stopping: stopping.signal,
    slots: new Slots(options.temporal?.maxConcurrentActivityTaskExecutions ?? concurrency),
    fastStarts: new Slots(MOST_FAST_STARTS),
    tenants: new TenantSlots((id) => wake(connection, id)),
    clock: new TemporalClock(connection),
  };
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
    await Promise.all([checkServer(connection), pausesOn(connection).learn(), pausesOn(eagerConnection).learn()]);
    for (const each of [connection, eagerConnection]) pausesOn(each).shareBreakersOf(served.operations.values());
    await registerSubjects(connection, grpc, [...operations.values()]);
    workers = await createWorkers(context, options, shared);
  } catch (error) {
    await grpc.close();
    throw error;
  }

  const client = clientOn(eagerConnection, async () => undefined);
  const unbind = bindMethods(client, served);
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
  void warnIfPriorityIsIgnored(context);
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
      const [unreachable, pauses] = await Promise.all([
        connection.ping().then(() => undefined, messageOf),
        pausesOn(connection).problem(),
      ]);
      return healthOf(true, [unreachable, pauses]);
    },
    stuckRuns: () => stuckRunsOn(connection),
    stop(): Promise<void> {
      shutDown();
      return ended;
    },
  };
}
