import { type Client, Connection } from '@temporalio/client';
import { ConfigurationError, refuse } from '../core/policy/refusal';
import type { Operation } from '../core/operation/define';
import type { Outcome } from '../core/format/outcome';
import { type DeadLetters, deadLettersOf } from './dead-letters/dead-letters';
import { grpcInterceptors } from './interceptors';
import { GRPC, grpcCodeOf, Link, TemporalUnreachableError } from './link';
import { type ConnectOptions, readSettings } from './settings';
import { type RunHandle, start, type StartOptions } from './start';
import type { RunStatus } from '../core/format/status';
import { statusOf, steer } from './status';

/** Starts runs and manages dead letters. Make one with `connect`. */
export interface DoggedClient {
  /** Resolves once the run is durable. The same key and input join the run; another input is a `KeyConflictError`. */
  start<Input, Value>(
    operation: Operation<Input, Value> | string,
    input: NoInfer<Input>,
    options?: StartOptions,
  ): Promise<RunHandle<Value>>;
  /** Starts, and waits for the outcome. Rejects with `OperationFailedError` if the run ends with no value. */
  execute<Input, Value>(
    operation: Operation<Input, Value> | string,
    input: NoInfer<Input>,
    options?: StartOptions,
  ): Promise<Outcome<Value>>;
  /** A run's attempts so far, and when the next is due. */
  status(id: string): Promise<RunStatus>;
  /** Ends the run's present wait. */
  retryNow(id: string): Promise<void>;
  /** Fires the attempt's signal and allows no further one. The run is parked, unless that attempt succeeds. */
  cancel(id: string): Promise<void>;
  readonly deadLetters: DeadLetters;
  /** Temporal's own client, on the same connection. */
  readonly temporal: Client;
  close(): Promise<void>;
}

const CONNECT_TIMEOUT_MS = 4000;
const links = new WeakMap<DoggedClient, Link>();

export function linkOf(client: DoggedClient): Link {
  return links.get(client) ?? refuse('client', client, "what connect() resolves to, or a worker's client");
}

export function clientOn(link: Link, close: () => Promise<void>): DoggedClient {
  const client: DoggedClient = {
    start: (operation, input, options) => start(link, operation, input, options),
    execute: async (operation, input, options) => (await client.start(operation, input, options)).result(),
    status: (id) => statusOf(link, id),
    retryNow: (id) => steer(link, id, 'retry-now'),
    cancel: (id) => steer(link, id, 'cancel'),
    deadLetters: deadLettersOf(link),
    temporal: link.temporal,
    close,
  };
  links.set(client, link);
  return client;
}

/** Other failures pass: a key may be allowed to start runs but not to describe the namespace. */
export async function checkNamespace(link: Link): Promise<void> {
  const { namespace, connection } = link.settings;
  await link
    .call((temporal) => temporal.workflowService.describeNamespace({ namespace }))
    .catch((error: unknown) => {
      if (grpcCodeOf(error) !== GRPC.notFound) return;
      throw new ConfigurationError(
        `Temporal at ${connection.address} has no namespace "${namespace}"; set TEMPORAL_NAMESPACE, or create it with ` +
          '"temporal operator namespace create"',
      );
    });
}

/** Connects to Temporal. */
export async function connect(options: ConnectOptions = {}): Promise<DoggedClient> {
  const settings = readSettings(options);
  const connection = Connection.lazy({
    ...settings.connection,
    connectTimeout: CONNECT_TIMEOUT_MS,
    interceptors: grpcInterceptors(),
    // gRPC's own back-off grows to two minutes, which would outlast the outage by as much.
    channelArgs: { 'grpc.max_reconnect_backoff_ms': 2000 },
  });
  const link = new Link(settings, connection);
  const close = async (): Promise<void> => {
    link.closed = true;
    await connection.close();
  };
  try {
    await connection.ensureConnected().catch((error: unknown) => {
      throw new TemporalUnreachableError(settings.connection.address, error);
    });
    await checkNamespace(link);
  } catch (error) {
    await close();
    throw error;
  }
  return clientOn(link, close);
}
