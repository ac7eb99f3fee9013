import { Context } from '@temporalio/activity';
import { ApplicationFailure, ApplicationFailureCategory } from '@temporalio/common';
import type { TemporalConnection } from '../client/connection';
import { pausesOn } from '../client/pauses/watch';
import { recordOf } from '../core/operation/context';
import type { Operation, ParkedEvent } from '../core/operation/define';
import { newRun, type Run, type RunParts } from '../core/attempt/run';
import { storedInput } from '../core/operation/run-input';
import type { RunRequest } from '../core/format/stored-run';

/** What the activities need of the worker that serves them. */
export interface WorkerContext {
  connection: TemporalConnection;
  operations: ReadonlyMap<string, Operation>;
  unknownOperationGraceMs: number;
  onParked?(event: ParkedEvent): unknown;
}

/** Half the heartbeat timeout. Temporal Cloud bills each one, and a shorter attempt sends none. */
const HEARTBEAT_EVERY_MS = 5000;

/** Heartbeats while the work runs, so that a dead worker shows in seconds however long the timeout is. */
export async function keepingAlive<T>(work: () => Promise<T>, details?: unknown): Promise<T> {
  const { heartbeat } = Context.current();
  const timer = setInterval(() => heartbeat(details), HEARTBEAT_EVERY_MS);
  try {
    return await work();
  } finally {
    clearInterval(timer);
  }
}

/** Makes Temporal offer the activity again, perhaps to a worker that has been deployed since. */
export function notKnownHere(operation: string): ApplicationFailure {
  const message = `this worker does not know the operation ${operation}`;
  return ApplicationFailure.create({
    type: 'UnknownOperationError',
    message,
    category: ApplicationFailureCategory.BENIGN,
  });
}

/** The name is stored in runs, and is the same whichever limit the operation has. */
export function ownQueueName({ connection }: Pick<WorkerContext, 'connection'>, operation: Operation): string {
  return `${connection.settings.taskQueue}/rate/${operation.name}`;
}

/** Only a task queue of its own gives an operation a rate across workers, and slots apart from the others'. */
export function ownQueueOf(worker: Pick<WorkerContext, 'connection'>, operation: Operation): string | undefined {
  const { rateLimit, concurrency } = operation.definition;
  return (rateLimit ?? concurrency) === undefined ? undefined : ownQueueName(worker, operation);
}

export function runOf(
  { connection }: WorkerContext,
  operation: Operation,
  request: RunRequest,
  more: Partial<RunParts> = {},
): Run {
  const { plan, progress, source, input, pinned, deadlineMs } = request;
  return newRun(operation, {
    plan,
    progress,
    deadlineMs,
    input: storedInput(operation, input, pinned),
    logger: connection.settings.logger,
    pauses: pausesOn(connection),
    identity: () => request,
    record: () => source && recordOf(source),
    ...more,
  });
}
