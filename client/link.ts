import { Client, type ConnectionLike, isGrpcServiceError, ServiceError } from '@temporalio/client';
import type { Payload, SerializationContext } from '@temporalio/common';
import { causeChain } from '../policy/error-classes';
import { messageOf } from '../operation/error-record';
import type { Settings } from './settings';

export const GRPC = {
  cancelled: 1,
  invalidArgument: 3,
  deadlineExceeded: 4,
  notFound: 5,
  failedPrecondition: 9,
  unavailable: 14,
};
const CALL_TIMEOUT_MS = 10_000;
const QUERY_TIMEOUT_MS = 8000;

/** Temporal did not answer. A start may or may not have happened; the same key makes it safe to try again. */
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

/** Only a worker can answer this, and none did. */
export class NoWorkerError extends Error {
  override readonly name = 'NoWorkerError';

  constructor(taskQueue: string) {
    super(`No worker answered on the task queue "${taskQueue}". Start one with "npx dogged worker" or startWorker().`);
  }
}

export function grpcCodeOf(error: unknown): number | undefined {
  return causeChain(error).find(isGrpcServiceError)?.code;
}

function isSilence(error: unknown): boolean {
  return [GRPC.unavailable, GRPC.deadlineExceeded, GRPC.cancelled].includes(grpcCodeOf(error) ?? 0);
}

/** A connection to Temporal on which no call hangs. */
export class Link {
  readonly temporal: Client;
  closed = false;

  constructor(
    readonly settings: Settings,
    connection: ConnectionLike,
    /** A worker shares this connection, so a start can hand it the first task directly. */
    readonly eager = false,
  ) {
    const { namespace, dataConverter, interceptors, plugins } = settings;
    this.temporal = new Client({ connection, namespace, dataConverter, interceptors, plugins });
  }

  async call<T>(work: (temporal: Client) => Promise<T>, timeoutMs = CALL_TIMEOUT_MS): Promise<T> {
    try {
      return await this.temporal.withDeadline(Date.now() + timeoutMs, () => work(this.temporal));
    } catch (error) {
      throw isSilence(error) ? new TemporalUnreachableError(this.settings.connection.address, error) : error;
    }
  }

  async query<T>(id: string, name: string, timeoutMs = QUERY_TIMEOUT_MS): Promise<T> {
    try {
      return await this.call((temporal) => temporal.workflow.getHandle(id).query<T>(name), timeoutMs);
    } catch (error) {
      if (!isSilence(error) && grpcCodeOf(error) !== GRPC.failedPrecondition) throw error;
      await this.ping();
      throw new NoWorkerError(this.settings.taskQueue);
    }
  }

  async ping(): Promise<void> {
    await this.call((temporal) => temporal.workflowService.getSystemInfo({}), 2000);
  }

  /** For a long poll: it outlasts a restart of Temporal, but not a closed client. */
  async poll<T>(work: () => Promise<T>): Promise<T> {
    for (;;) {
      try {
        return await work();
      } catch (error) {
        if (this.closed && error instanceof ServiceError)
          throw new Error('the client was closed while it waited; the run goes on', { cause: error });
        if (grpcCodeOf(error) !== GRPC.unavailable) throw error;
        this.settings.logger.warn(
          { address: this.settings.connection.address },
          'Temporal is unreachable; still waiting',
        );
      }
    }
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

  /** A workflow's first argument as its history holds it, which needs no worker. */
  async firstArgument(workflowId: string, runId?: string): Promise<Payload | undefined> {
    const { namespace } = this.settings;
    const { history } = await this.call((temporal) =>
      temporal.workflowService.getWorkflowExecutionHistory({
        namespace,
        execution: { workflowId, runId },
        maximumPageSize: 1,
      }),
    );
    const payload = history?.events?.[0]?.workflowExecutionStartedEventAttributes?.input?.payloads?.[0];
    return payload && this.unwrap(payload, { type: 'workflow', namespace, workflowId });
  }

  uiLink(workflowId: string, runId?: string): string | undefined {
    const { uiUrl, namespace } = this.settings;
    const path = ['namespaces', namespace, 'workflows', workflowId, ...(runId ? [runId] : [])];
    return uiUrl && `${uiUrl.replace(/\/$/, '')}/${path.map(encodeURIComponent).join('/')}`;
  }
}
