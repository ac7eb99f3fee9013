import { type Client, Connection } from '@temporalio/client';
import type { Pause } from '../core/format/stored-pauses';
import { serve, type Served } from '../core/operation/serve';
import { ConfigurationError, refuse } from '../core/policy/check-settings';
import type { Operation } from '../core/operation/define';
import type { OutcomeOf } from '../core/format/outcome';
import { type DeadLetters, deadLettersOf } from './dead-letters/actions';
import { grpcInterceptors } from './interceptors';
import { GRPC, grpcCodeOf, TemporalConnection, TemporalUnreachableError } from './connection';
import { type OpenRun, openRuns, type RunFilter } from './open-runs';
import { pauseOperation, type PauseOptions, pausesInForce, resumeOperation } from './pauses/actions';
import { type ConnectOptions, readSettings } from './settings';
import { type RunHandleOf, start, type StartOptions } from './start';
import type { RunStatus } from '../core/format/status';
import { statusOf, steer } from './status';

/** Starts runs and manages dead letters. Make one with `connect`. */
export interface DoggedClient {
  /** Resolves once the run is durable. The same key and input join the run; another input is a `KeyConflictError`. */
  start<Input, Value, Succeeded = Value, Recovered = Value>(
    operation: Operation<Input, Value, Succeeded, Recovered> | string,
    input: NoInfer<Input>,
    options?: StartOptions,
  ): Promise<RunHandleOf<Succeeded, Recovered>>;
  /** Starts, and waits for the outcome. Rejects with `OperationFailedError` if the run ends with no value. */
  execute<Input, Value, Succeeded = Value, Recovered = Value>(
    operation: Operation<Input, Value, Succeeded, Recovered> | string,
    input: NoInfer<Input>,
    options?: StartOptions,
  ): Promise<OutcomeOf<Succeeded, Recovered>>;
  /** A run's attempts so far, and when the next is due. */
  status(id: string): Promise<RunStatus>;
  /** Ends the run's present wait. */
  retryNow(id: string): Promise<void>;
  /** Fires the attempt's signal and allows no further one. The run is parked, unless that attempt succeeds. */
  cancel(id: string): Promise<void>;
  /** The open runs and batches, newest first. It needs no worker, and can lag a second behind. */
  runs(filter?: RunFilter): AsyncIterable<OpenRun>;
  /** Within 2 s, no process on this task queue begins an attempt of the operation. Starts are still accepted. */
  pause(operation: Operation | string, options?: PauseOptions): Promise<void>;
  /** Ends a pause. The runs that wait come back spread out. */
  resume(operation: Operation | string): Promise<void>;
  /** The pauses in force. */
  paused(): Promise<Pause[]>;
  readonly deadLetters: DeadLetters;
  /** Temporal's own client, on the same connection. */
  readonly temporal: Client;
  close(): Promise<void>;
}

const CONNECT_TIMEOUT_MS = 4000;
const connections = new WeakMap<DoggedClient, TemporalConnection>();

export function connectionOf(client: DoggedClient): TemporalConnection {
  return connections.get(client) ?? refuse('client', client, "what connect() resolves to, or a worker's client");
}

export function clientOn(connection: TemporalConnection, close: () => Promise<void>): DoggedClient {
  const client: DoggedClient = {
    start: (operation, input, options) =>
      start(connection, operation, input, options) as Promise<RunHandleOf<never, never>>,
    execute: async (operation, input, options) => (await client.start(operation, input, options)).result(),
    status: (id) => statusOf(connection, id),
    retryNow: (id) => steer(connection, id, 'retry-now'),
    cancel: (id) => steer(connection, id, 'cancel'),
    runs: (filter) => openRuns(connection, filter),
    pause: (operation, options) => pauseOperation(connection, operation, options),
    resume: (operation) => resumeOperation(connection, operation),
    paused: () => pausesInForce(connection),
    deadLetters: deadLettersOf(connection),
    temporal: connection.temporal,
    close,
  };
  connections.set(client, connection);
  return client;
}

/** Other failures pass: a key may be allowed to start runs but not to describe the namespace. */
export async function checkNamespace(connection: TemporalConnection): Promise<void> {
  const { namespace, server } = connection.settings;
  await connection
    .call((temporal) => temporal.workflowService.describeNamespace({ namespace }))
    .catch((error: unknown) => {
      if (grpcCodeOf(error) !== GRPC.notFound) return;
      throw new ConfigurationError(
        `Temporal at ${server.address} has no namespace "${namespace}"; set TEMPORAL_NAMESPACE, or create it with ` +
          '"temporal operator namespace create"',
      );
    });
}

/** Sends the failures of `@retryable` methods to the client's task queue, until the returned function is called. */
export function bindMethods(client: DoggedClient, { bind }: Served): () => void {
  return bind(async (operation, args, inline) => (await client.execute(operation, args, { inline })).value);
}

/** Connects to Temporal. */
export async function connect(options: ConnectOptions = {}): Promise<DoggedClient> {
  const settings = readSettings(options);
  // It may have only some of the workers' operations, so overrides for others are no mistake.
  const served = serve(options.operations ?? [], settings.retry, { isPart: true, logger: settings.logger });
  let unbind = (): void => undefined;
  const grpc = Connection.lazy({
    ...settings.server,
    connectTimeout: CONNECT_TIMEOUT_MS,
    interceptors: grpcInterceptors(),
    // gRPC's own back-off grows to two minutes, which would outlast the outage by as much.
    channelArgs: { 'grpc.max_reconnect_backoff_ms': 2000 },
  });
  const connection = new TemporalConnection(settings, grpc);
  const close = async (): Promise<void> => {
    unbind();
    connection.closed = true;
    await grpc.close();
  };
  try {
    await grpc.ensureConnected().catch((error: unknown) => {
      throw new TemporalUnreachableError(settings.server.address, error);
    });
    await checkNamespace(connection);
  } catch (error) {
    await close();
    throw error;
  }
  const client = clientOn(connection, close);
  unbind = bindMethods(client, served);
  return client;
}
