import { Context } from '@temporalio/activity';
import { ApplicationFailure, ApplicationFailureCategory } from '@temporalio/common';
import type { Link } from '../client/link';
import { breakerFor } from '../operation/breaker';
import { recordOf } from '../operation/context';
import type { Operation, ParkedEvent } from '../operation/define';
import type { Run } from '../operation/run';
import type { RunRequest } from '../operation/shapes';
import { readInput } from '../operation/validate';

/** What the activities need of the worker that serves them. */
export interface Host {
  link: Link;
  operations: ReadonlyMap<string, Operation>;
  unknownOperationGraceMs: number;
  onParked?(event: ParkedEvent): unknown;
}

const HEARTBEAT_EVERY_MS = 1000;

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

export function rateQueueOf({ link }: Pick<Host, 'link'>, operation: Operation): string | undefined {
  return operation.definition.rateLimit && `${link.settings.taskQueue}/rate/${operation.name}`;
}

/** The numbers come from the run's own plan and the code from today's definition. */
export function runOf({ link }: Host, operation: Operation, request: RunRequest, more: Partial<Run> = {}): Run {
  const { plan, progress, source, input } = request;
  return {
    operation,
    policy: { schedule: plan.schedule, rules: operation.policy.rules },
    timeoutMs: plan.timeoutMs,
    breaker: operation.breaker && breakerFor(operation.breaker),
    logger: link.settings.logger,
    progress,
    identity: () => request,
    record: () => source && recordOf(source),
    input: () => readInput(operation, input),
    ...more,
  };
}
