import { Client, Connection, type ConnectionLike, isGrpcServiceError, ServiceError } from '@temporalio/client';
import type { Payload, SerializationContext } from '@temporalio/common';
import { messageOf } from '../../core/format/errors/error-record';
import { AHEAD_OF_HISTORY } from '../../core/format/stored/run';
import { ConfigurationError } from '../../core/policy/check-settings';
import { causeChain } from '../../core/policy/error-classes';
import { pause } from '../../core/runtime/timers';
import { timeOf } from '../../core/runtime/times';
import { withOwnDeadline } from './deadlines';
import { failureConverter } from './encoded-failures';
import { mustEncodeFailures, type Settings } from './settings';

export const GRPC = {
  cancelled: 1,
  invalidArgument: 3,
  deadlineExceeded: 4,
  notFound: 5,
  alreadyExists: 6,
  permissionDenied: 7,
  resourceExhausted: 8,
  failedPrecondition: 9,
  unimplemented: 12,
  unavailable: 14,
  unauthenticated: 16,
};
const QUERY_TIMEOUT_MS = 8000;
/** A worker that is alive polls again by then: Temporal takes a workflow task from it after 10 s, and offers it anew. */
const BUSY_WORKER_POLLS_WITHIN_MS = 12_000;
const BUSY_WORKER_PATIENCE_MS = 60_000;
/** A timeout that is noticed this late means that this process stood still, and says nothing of the workers. */
const STOOD_STILL_AFTER_MS = 1000;
/** Temporal's number for the kind of task queue that holds workflow tasks. */
export const WORKFLOW_QUEUE = 1;
const LONGEST_BACK_OFF_MS = 5000;

/**
 * Temporal did not answer. A start may or may not have happened; the same key makes it safe to try again.
 *
 * @example
 * if (error instanceof TemporalUnreachableError) response.sendStatus(503);
 */
export class TemporalUnreachableError extends Error {
  override readonly name = 'TemporalUnreachableError';

  constructor(address: string, cause: unknown) {
    super(
      `Cannot reach Temporal at ${address} (${messageOf(causeChain(cause).at(-1))}). ` +
        'Start one with "npx dogged dev" or "temporal server start-dev", or set TEMPORAL_ADDRESS.',
      { cause },
    );
  }
}

/**
 * Only a worker can answer this, and none did.
 *
 * @example
 * if (error instanceof NoWorkerError) response.sendStatus(503);
 */
export class NoWorkerError extends Error {
  override readonly name = 'NoWorkerError';

  constructor(taskQueue: string) {
    super(`No worker answered on the task queue "${taskQueue}". Start one with "npx dogged worker" or startWorker().`);
  }
}

export function grpcCodeOf(error: unknown): number | undefined {
  return causeChain(error).find(isGrpcServiceError)?.code;
}

/** gRPC gives this the code of a limit that passes with time, and it never does. */
export function isTooLarge({ code, details }: { code: number; details: string }): boolean {
  return code === GRPC.resourceExhausted && /larger than max|too large/i.test(details);
}

/** Temporal is at one of its limits. */
function isThrottled(error: unknown): boolean {
  const cause = causeChain(error).find(isGrpcServiceError);
  return cause?.code === GRPC.resourceExhausted && !isTooLarge(cause);
}

export function isRefusedLogin(error: unknown): boolean {
  return [GRPC.unauthenticated, GRPC.permissionDenied].includes(grpcCodeOf(error) ?? 0);
}

export function refusedLogin({ server, namespace }: Settings, cause: unknown): ConfigurationError {
  const login = server.apiKey === undefined ? 'a call with no API key' : 'the API key';
  return new ConfigurationError(
    `Temporal at ${server.address} refused ${login} (${messageOf(causeChain(cause).at(-1))}); ` +
      `check TEMPORAL_API_KEY or the client certificate, and its rights in the namespace "${namespace}"`,
    { cause },
  );
}

/** Random, so that callers who were turned away together do not come back together. */
function backOffMs(tries: number): number {
  return Math.min(100 * 2 ** tries, LONGEST_BACK_OFF_MS) * (0.5 + Math.random() / 2);
}

function isSilence(error: unknown): boolean {
  return [GRPC.unavailable, GRPC.deadlineExceeded, GRPC.cancelled].includes(grpcCodeOf(error) ?? 0);
}

/** The failure converter is given as a value, since a bundle has no path to load it from. */
function dataConverterOf(settings: Settings, connection: ConnectionLike): Settings['dataConverter'] {
  const { dataConverter } = settings;
  if (!mustEncodeFailures(settings)) return dataConverter;
  const loaded = { ...new Client({ connection, dataConverter }).options.loadedDataConverter, failureConverter };
  return loaded;
}

interface QueryOptions {
  timeoutMs?: number;
  refuseIfCutOff?: boolean;
  /** Default: the id's latest run. */
  runId?: string;
}

/** A connection to Temporal on which no call hangs. */
export class TemporalConnection {
  readonly temporal: Client;
  /** Its queries are rejected by a workflow that was terminated, where Temporal would answer with the last state. */
  private readonly strict: Client;
  private readonly withDeadline: typeof withOwnDeadline;
  closed = false;
  /** A ping has failed, and no call has been answered since. */
  isAway = false;

  constructor(
    readonly settings: Settings,
    grpc: ConnectionLike,
    /** A worker shares this connection, so a start can hand it the first task directly. */
    readonly eager = false,
  ) {
    const { namespace, interceptors, plugins } = settings;
    const dataConverter = dataConverterOf(settings, grpc);
    const options = { connection: grpc, namespace, dataConverter, interceptors, plugins };
    this.temporal = new Client(options);
    // Only `connect` makes that kind, and it gives it the interceptor that reads the deadline.
    this.withDeadline =
      grpc instanceof Connection ? withOwnDeadline : (deadlineMs, work) => this.temporal.withDeadline(deadlineMs, work);
    this.strict = new Client({ ...options, workflow: { queryRejectCondition: 'NOT_COMPLETED_CLEANLY' } });
  }

  async call<T>(work: (temporal: Client) => Promise<T>, timeoutMs = timeOf('callTimeoutMs')): Promise<T> {
    const deadlineMs = Date.now() + timeoutMs;
    for (let tries = 0; ; tries++) {
      try {
        const result = await this.withDeadline(deadlineMs, () => work(this.temporal));
        this.isAway = false;
        return result;
      } catch (error) {
        if (isSilence(error)) throw new TemporalUnreachableError(this.settings.server.address, error);
        this.isAway = false;
        if (isRefusedLogin(error)) throw refusedLogin(this.settings, error);
        const waitMs = backOffMs(tries);
        if (!isThrottled(error) || this.closed || Date.now() + waitMs > deadlineMs) throw error;
        await pause(waitMs);
      }
    }
  }

  /** With no `timeoutMs`, it goes on asking a worker that is there and only slow. */
  async query<T>(id: string, name: string, { timeoutMs, refuseIfCutOff, runId }: QueryOptions = {}): Promise<T> {
    const { workflow } = refuseIfCutOff ? this.strict : this.temporal;
    const askAgainUntilMs = timeoutMs === undefined ? Date.now() + BUSY_WORKER_PATIENCE_MS : 0;
    for (;;) {
      const askedAtMs = Date.now();
      try {
        return await this.call(() => workflow.getHandle(id, runId).query<T>(name), timeoutMs ?? QUERY_TIMEOUT_MS);
      } catch (error) {
        if (messageOf(error).includes(AHEAD_OF_HISTORY)) continue;
        if (!isSilence(error) && grpcCodeOf(error) !== GRPC.failedPrecondition) throw error;
        const mayAskAgain = grpcCodeOf(error) !== GRPC.failedPrecondition && Date.now() < askAgainUntilMs;
        const hasStoodStill = Date.now() - askedAtMs > QUERY_TIMEOUT_MS + STOOD_STILL_AFTER_MS;
        if (mayAskAgain && hasStoodStill) continue;
        await this.ping();
        if (!mayAskAgain || (await this.workersSeenWithin(BUSY_WORKER_POLLS_WITHIN_MS)) === 0)
          throw new NoWorkerError(this.settings.taskQueue);
      }
    }
  }

  /** How many workers have asked the task queue for a workflow task in that time. */
  async workersSeenWithin(ms: number): Promise<number> {
    const { namespace, taskQueue: name } = this.settings;
    const { pollers } = await this.call(({ workflowService }) =>
      workflowService.describeTaskQueue({ namespace, taskQueue: { name }, taskQueueType: WORKFLOW_QUEUE }),
    );
    return pollers.filter(({ lastAccessTime }) => Number(lastAccessTime?.seconds) * 1000 > Date.now() - ms).length;
  }

  async ping(): Promise<void> {
    try {
      await this.call((temporal) => temporal.workflowService.getSystemInfo({}), 2000);
    } catch (error) {
      this.isAway = error instanceof TemporalUnreachableError;
      throw error;
    }
  }

  /** For a long poll: it outlasts a restart of Temporal and its limits, but not a closed client. */
  async poll<T>(work: () => Promise<T>): Promise<T> {
    for (let tries = 0; ; tries++) {
      try {
        return await work();
      } catch (error) {
        if (this.closed && error instanceof ServiceError)
          throw new Error('the client was closed while it waited; the run goes on', { cause: error });
        if (grpcCodeOf(error) !== GRPC.unavailable && !isThrottled(error)) throw error;
        const problem = isThrottled(error) ? 'is at its limit' : 'is unreachable';
        this.settings.logger.warn({ address: this.settings.server.address }, `Temporal ${problem}; still waiting`);
        await pause(backOffMs(tries));
      }
    }
  }

  get hasCodec(): boolean {
    return this.temporal.options.loadedDataConverter.payloadCodecs.length > 0;
  }

  /** A payload as its codecs make it. */
  async wrap(payload: Payload, context: SerializationContext): Promise<Payload> {
    let payloads = [payload];
    for (const codec of this.temporal.options.loadedDataConverter.payloadCodecs) {
      payloads = await codec.encode(payloads, context);
    }
    return payloads[0] ?? payload;
  }

  /** A payload with its codecs undone. */
  async unwrap(payload: Payload, context: SerializationContext): Promise<Payload> {
    let payloads = [payload];
    for (const codec of this.temporal.options.loadedDataConverter.payloadCodecs.toReversed()) {
      payloads = await codec.decode(payloads, context);
    }
    return payloads[0] ?? payload;
  }

  read<T>(payload: Payload): T {
    return this.temporal.options.loadedDataConverter.payloadConverter.fromPayload<T>(payload);
  }

  /** A payload of this workflow, or of one of its activities, as a value. */
  async decode<T>(
    payload: Payload | null | undefined,
    workflowId: string,
    activityId?: string,
  ): Promise<T | undefined> {
    if (!payload) return undefined;
    const { namespace } = this.settings;
    const context: SerializationContext =
      activityId === undefined
        ? { type: 'workflow', namespace, workflowId }
        : { type: 'activity', namespace, workflowId, activityId, isLocal: false };
    return this.read<T>(await this.unwrap(payload, context));
  }

  uiLink(workflowId: string, runId?: string): string | undefined {
    const { uiUrl, namespace } = this.settings;
    const path = ['namespaces', namespace, 'workflows', workflowId, ...(runId ? [runId] : [])];
    return uiUrl && `${uiUrl.replace(/\/$/, '')}/${path.map(encodeURIComponent).join('/')}`;
  }
}
