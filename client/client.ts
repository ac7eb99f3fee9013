import { Connection, type Client } from '@temporalio/client';
import type { OutcomeOf, PendingOutcome } from '../core/format/outcome';
import type { RunStatus } from '../core/format/status';
import type { Pause } from '../core/format/stored/pauses';
import type { ProviderAnswer } from '../core/operation/answer';
import { refuseClassArguments } from '../core/operation/methods/class-arguments';
import type { Operation } from '../core/operation/operation';
import { serve, type Served } from '../core/operation/serve';
import { refuse } from '../core/policy/check-settings';
import { timeOf } from '../core/runtime/times';
import { checkServer, whyNotConnected } from './connection/check-server';
import { TemporalConnection } from './connection/connection';
import { grpcInterceptors } from './connection/interceptors';
import { readSettings, type ConnectOptions } from './connection/settings';
import { deadLettersOf, type DeadLetters } from './dead-letters/actions';
import { historyOf } from './history/history';
import type { KeyHistory } from './history/types';
import { type KeyOutcome, type OutcomeFilter, outcomesOf } from './outcomes';
import { pauseOperation, pausesInForce, resumeOperation, type PauseOptions } from './pauses/actions';
import { pausesOn } from './pauses/watch';
import { openRuns, type OpenRun, type RunFilter } from './runs/open-runs';
import { settle } from './runs/settle';
import { statusOf } from './runs/status';
import {
  cancel,
  checkCancelOptions,
  retryIfDue,
  retryNow,
  steerAll,
  type CancelOptions,
  type RunSelection,
  type SteerResult,
} from './runs/steer';
import { keysToCancel } from './runs/to-cancel';
import { start, type RunHandleOf } from './starts/start';
import type { StartOptions } from './starts/start-options';
import { type AnyWait, checkWait, unlessAborted, type UntilPending, type WaitOptions } from './starts/wait';
import { erase, type EraseOptions, type ErasureResult } from './subjects/erase';
import { findSubject, type FoundKey } from './subjects/find';

/**
 * Starts runs and manages dead letters. Make one with `connect`.
 *
 * @example
 * const { value } = await client.execute(charge, { orderId: '42', cents: 1999 });
 */
export interface DoggedClient {
  /**
   * Resolves once the run is durable. The same key and input join the run; another input is a `KeyConflictError`.
   *
   * @example const { id } = await client.start(charge, order, { delay: '2h' });
   */
  start<Input, Value, Succeeded = Value, Recovered = Value>(
    operation: Operation<Input, Value, Succeeded, Recovered> | string,
    input: NoInfer<Input>,
    options?: StartOptions,
  ): Promise<RunHandleOf<Succeeded, Recovered>>;
  /**
   * Starts, and waits for the outcome or until the run is pending.
   *
   * @example const outcome = await client.execute(charge, order, { until: 'pending' });
   */
  execute<Input, Value, Succeeded = Value, Recovered = Value>(
    operation: Operation<Input, Value, Succeeded, Recovered> | string,
    input: NoInfer<Input>,
    options: StartOptions & WaitOptions & UntilPending,
  ): Promise<OutcomeOf<Succeeded, Recovered> | PendingOutcome>;
  /**
   * Starts, and waits for the outcome. Rejects with `OperationFailedError` if the run ends with no value.
   *
   * @example const { status, value } = await client.execute(charge, order);
   */
  execute<Input, Value, Succeeded = Value, Recovered = Value>(
    operation: Operation<Input, Value, Succeeded, Recovered> | string,
    input: NoInfer<Input>,
    options?: StartOptions & WaitOptions,
  ): Promise<OutcomeOf<Succeeded, Recovered>>;
  /**
   * Gives a key's run the provider's answer, whenever that comes. A repeat changes nothing. It rejects with
   * `RunNotFoundError` for a key with no run, and with `SettleConflictError` for an answer that contradicts the outcome,
   * which is first parked as an entry of its own.
   *
   * @example await client.settle(charge, event.orderId, { value: event.receipt });
   */
  settle<Value>(
    operation: Operation<unknown, Value> | string,
    key: string | number | bigint,
    answer: ProviderAnswer<NoInfer<Value>>,
  ): Promise<void>;
  /**
   * A run's attempts so far, and when the next is due.
   *
   * @example const { state, nextAttemptAt } = await client.status('charge/42');
   */
  status(id: string): Promise<RunStatus>;
  /** Ends the run's present wait, or its dead letter's wait for `autoRedrive`. */
  retryNow(id: string): Promise<void>;
  /**
   * Fires the attempt's signal, and allows no further attempt, fallback or automatic redrive. The run is parked, unless
   * that attempt succeeds. For a key that is parked already, its dead letter takes the cancel.
   *
   * @example await client.cancel('charge/42', { by: 'support', note: 'the customer asked', discard: true });
   */
  cancel(id: string, options?: CancelOptions): Promise<void>;
  /** `retryNow` for many runs, but for those not yet due to start. It goes on only while the caller does, and is safe to repeat. */
  retryAll(selection: RunSelection): Promise<SteerResult>;
  /**
   * `cancel` for many runs; and by `subject` or `tenant`, also for the dead letters that would redrive themselves. It goes on
   * only while the caller does, and is safe to repeat.
   *
   * @example await client.cancelAll({ operation: 'remind' }, { by: 'on-call', note: 'sent in error', discard: true });
   */
  cancelAll(selection: RunSelection, options?: CancelOptions): Promise<SteerResult>;
  /**
   * All that Temporal still has of a key, whatever its state, oldest first. `undefined` where there is nothing.
   *
   * @example const { state, events } = (await client.history(charge, order.id)) ?? {};
   */
  history(operation: Operation | string, key: string | number | bigint): Promise<KeyHistory | undefined>;
  /**
   * Each key that Temporal still has of a subject, newest first. It needs no worker, and can lag a second behind.
   *
   * @example for (const { operation, key, state } of await client.find({ subject: order.id })) console.log(operation, key, state);
   */
  find(filter: { subject: string | number | bigint }): Promise<FoundKey[]>;
  /**
   * Deletes every workflow that holds a subject's data, and resolves once Temporal has them no more. What is open, pending
   * or in doubt is kept, and named. An erased key stays taken. If the caller is cut off, a worker goes on with it.
   *
   * @example const { erased, kept } = await client.erase({ subject: 'customer-7', by: 'privacy' });
   */
  erase(options: EraseOptions): Promise<ErasureResult>;
  /**
   * Each key that ended in that time, with its latest outcome. It refuses a time that reaches past Temporal's retention, or
   * in which a batch has ended. An event that has ended inline never reached Temporal, and is not listed.
   *
   * @example for await (const { key, status } of client.outcomes({ operation: charge, since: '1d' })) console.log(key, status);
   */
  outcomes(filter: OutcomeFilter): AsyncIterable<KeyOutcome>;
  /**
   * The open runs and batches, newest first. It needs no worker, and can lag a second behind.
   *
   * @example for await (const { id } of client.runs({ operation: charge })) console.log(id);
   */
  runs(filter?: RunFilter): AsyncIterable<OpenRun>;
  /**
   * Within 2 s, no process on this task queue begins an attempt of the operation, or of one tenant's runs. Starts are still accepted.
   *
   * @example await client.pause(charge, { for: '30m', note: 'the bank has asked us to stop' });
   */
  pause(operation: Operation | string, options?: PauseOptions): Promise<void>;
  /** Ends the whole operation's pause, or one tenant's. The runs that wait come back spread out. */
  resume(operation: Operation | string, options?: Pick<PauseOptions, 'tenant'>): Promise<void>;
  /** The pauses in force. */
  paused(): Promise<Pause[]>;
  readonly deadLetters: DeadLetters;
  /** Temporal's own client, on the same connection. */
  readonly temporal: Client;
  close(): Promise<void>;
}

const connections = new WeakMap<DoggedClient, TemporalConnection>();

export function connectionOf(client: DoggedClient): TemporalConnection {
  return connections.get(client) ?? refuse('client', client, "what connect() resolves to, or a worker's client");
}

export function clientOn(connection: TemporalConnection, close: () => Promise<void>): DoggedClient {
  const client: DoggedClient = {
    start: (operation, input, options) =>
      start(connection, operation, input, options) as Promise<RunHandleOf<never, never>>,
    async execute(operation: Operation | string, input: unknown, given: StartOptions & AnyWait = {}) {
      const { signal, until, ...options } = given;
      const wait = checkWait({ signal, until });
      return (
        await unlessAborted(signal, () => client.start<unknown, never>(operation as string, input, options))
      ).result(wait);
    },
    settle: (operation, key, answer) => settle(connection, operation, key, answer),
    status: (id) => statusOf(connection, id),
    retryNow: (id) => retryNow(connection, id),
    cancel: (id, options) => cancel(connection, id, options),
    retryAll: (selection) => steerAll(connection, selection, (id) => retryIfDue(connection, id)),
    async cancelAll(selection, options = {}) {
      checkCancelOptions(options);
      return steerAll(
        connection,
        selection,
        (id) => client.cancel(id, options),
        (filter) => keysToCancel(connection, filter),
      );
    },
    history: (operation, key) => historyOf(connection, operation, key),
    find: (filter) => findSubject(connection, filter),
    erase: (options) => erase(connection, options),
    outcomes: (filter) => outcomesOf(connection, filter),
    runs: (filter) => openRuns(connection, filter),
    pause: (operation, options) => pauseOperation(connection, operation, options),
    resume: (operation, options) => resumeOperation(connection, operation, options),
    paused: () => pausesInForce(connection),
    deadLetters: deadLettersOf(connection),
    temporal: connection.temporal,
    close,
  };
  connections.set(client, connection);
  return client;
}

/** Sends the failures of `@retryable` methods to the client's task queue, until the returned function is called. */
export function bindMethods(client: DoggedClient, { bind }: Served): () => void {
  return bind(async (operation, args, inline) => {
    refuseClassArguments(operation.name, args);
    return (await client.execute(operation, args, { inline })).value;
  });
}

/**
 * Connects to Temporal.
 *
 * @example
 * const client = await connect({ address: 'localhost:7233' });
 */
export async function connect(options: ConnectOptions = {}): Promise<DoggedClient> {
  const settings = readSettings(options);
  // It may have only some of the workers' operations, so overrides for others are no mistake.
  const served = serve(options.operations ?? [], settings.retry, { isPart: true });
  let unbind = (): void => undefined;
  const grpc = Connection.lazy({
    ...settings.server,
    connectTimeout: timeOf('connectTimeoutMs'),
    interceptors: grpcInterceptors(),
    channelArgs: {
      // gRPC's own back-off grows to two minutes, which would outlast the outage by as much.
      'grpc.max_reconnect_backoff_ms': 1000,
      // As a worker's connection has it. One page of a history can be as large as the history, and gRPC's own limit is 4 MB.
      'grpc.max_receive_message_length': 128 * 1024 * 1024,
    },
  });
  const connection = new TemporalConnection(settings, grpc);
  const close = async (): Promise<void> => {
    unbind();
    connection.closed = true;
    await grpc.close();
  };
  try {
    await grpc.ensureConnected().catch(async (error: unknown) => {
      throw await whyNotConnected(settings, error);
    });
    await Promise.all([checkServer(connection), pausesOn(connection).learn()]);
  } catch (error) {
    await close();
    throw error;
  }
  pausesOn(connection).shareBreakersOf(served.operations.values());
  const client = clientOn(connection, close);
  unbind = bindMethods(client, served);
  return client;
}
