import type { TemporalConnection } from '../client/connection/connection';
import { pausesOn } from '../client/pauses/watch';
import type { ParkedEvent } from '../core/format/stored/publish';
import type { RunRequest } from '../core/format/stored/run';
import { recordOf } from '../core/operation/context';
import type { Operation } from '../core/operation/operation';
import { sharedAmongCallers, Slots } from '../core/operation/flow/slots';
import { storedInput } from '../core/operation/input/run-input';
import { newRun, type Run, type RunParts } from '../core/run/run';
import type { TemporalClock } from './clock';
import { TenantSlots } from './tenant-slots';

/** What the activities need of the worker that serves them. */
export interface WorkerContext {
  connection: TemporalConnection;
  clock: TemporalClock;
  operations: ReadonlyMap<string, Operation>;
  unknownOperationGraceMs: number;
  onParked?(event: ParkedEvent): unknown;
  /** Fires at `stop()`. */
  stopping: AbortSignal;
  /** Each activity that is under way has one. */
  slots: Slots;
  /** Each first attempt that is made in a workflow task has one. The rest go the usual way. */
  fastStarts: Slots;
  tenants: TenantSlots;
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

/** What the runs of one activity are made from. They share its slot. */
export function partsFrom({
  connection,
  stopping,
  slots,
  clock,
}: WorkerContext): Pick<RunParts, 'logger' | 'pauses' | 'stopping' | 'hostSlot' | 'clockAheadMs'> {
  const hostSlot = { hold: sharedAmongCallers(() => slots.hold()), lend: sharedAmongCallers(() => slots.lend()) };
  const clockAheadMs = clock.aheadMs;
  return { logger: connection.settings.logger, pauses: pausesOn(connection), stopping, hostSlot, clockAheadMs };
}

export function runOf(
  worker: WorkerContext,
  operation: Operation,
  request: RunRequest,
  more: Partial<RunParts> = {},
): Run {
  const { plan, progress, source, input, pinned, deadlineMs } = request;
  return newRun(operation, {
    ...partsFrom(worker),
    plan,
    progress,
    deadlineMs,
    input: storedInput(operation, input, pinned),
    identity: () => request,
    record: () => source && recordOf(source),
    ...more,
  });
}
