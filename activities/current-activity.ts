// What an activity knows of itself, and how it keeps in touch with Temporal.
import { setMaxListeners } from 'node:events';
import { Context } from '@temporalio/activity';
import { ApplicationFailure, ApplicationFailureCategory } from '@temporalio/common';
import type { TemporalConnection } from '../client/connection/connection';
import type { Scheduled } from '../core/format/stored/run';
import { WorkerLostError } from '../core/policy/error-classes';
import type { Occurrence } from '../core/run/advance';

/** Temporal Cloud bills each one, and a shorter attempt sends none. */
const HEARTBEAT_EVERY_MS = 5000;

export function ownWorkflow(): { workflowId: string; runId: string } {
  const { workflowExecution } = Context.current().info;
  if (!workflowExecution) throw new Error("only Dogged's workflows may ask for this activity");
  return workflowExecution;
}

/** What an earlier attempt of this activity last sent. */
export function lastHeartbeat<Details>(): Details | undefined {
  return Context.current().info.heartbeatDetails as Details | undefined;
}

/** Resolves once Temporal has stored the details, which the SDK's own heartbeat may hold back. Rejects if it is cancelled. */
export async function heartbeatNow(connection: TemporalConnection, details: unknown): Promise<void> {
  const { taskToken, activityId } = Context.current().info;
  const { namespace } = connection.settings;
  const { workflowId } = ownWorkflow();
  const serializationContext = { type: 'activity', namespace, workflowId, activityId, isLocal: false } as const;
  await connection.call(({ activity }) => activity.heartbeat(taskToken, details, { serializationContext }));
}

/** Resolves to whether the details are stored, and the activity is still to go on. */
export function saveNow(connection: TemporalConnection, details: unknown): Promise<boolean> {
  // So that no older details, which the SDK may still hold, are sent afterwards.
  Context.current().heartbeat(details);
  return heartbeatNow(connection, details).then(
    () => true,
    () => false,
  );
}

/** Heartbeats while the work runs, so that a dead worker shows in seconds. A cancel comes as the answer to one. */
export async function keepingAlive<T>(
  work: () => Promise<T>,
  details = (): unknown => undefined,
  everyMs = HEARTBEAT_EVERY_MS,
): Promise<T> {
  const { heartbeat, info } = Context.current();
  const timer = setInterval(() => heartbeat(details()), Math.min(everyMs, (info.heartbeatTimeoutMs || Infinity) / 2));
  try {
    return await work();
  } finally {
    clearInterval(timer);
  }
}

export function cancellation(): AbortSignal {
  const context = Context.current();
  const controller = new AbortController();
  // Every call of a batch may listen to it.
  setMaxListeners(0, controller.signal);
  context.cancellationSignal.addEventListener('abort', () => {
    const asked = context.cancellationDetails?.cancelRequested;
    controller.abort(asked ? new DOMException('the run was cancelled', 'AbortError') : new WorkerLostError());
  });
  return controller.signal;
}

/** Makes Temporal try the activity again after this wait. It would read a wait of 0 as the end of the retries. */
export function retryAfter(waitMs: number): { nextRetryDelay: number } {
  return { nextRetryDelay: Math.max(1, waitMs) };
}

/** When the first activity was asked for whose attempts are not on record. A stored request may not say. */
export function unreportedSinceMs({ scheduledAtMs }: Scheduled): number {
  return scheduledAtMs ?? Context.current().info.scheduledTimestampMs;
}

/** So many attempts were begun and never reported. Temporal has waited since, by the activity's retry policy. */
export function lossOf(attempts: number, request: Scheduled): Extract<Occurrence, { type: 'lost' }> {
  const { attempt, retryPolicy = {} } = Context.current().info;
  const { initialInterval = 0, backoffCoefficient = 1, maximumInterval = Infinity } = retryPolicy;
  const lastWaitMs = Math.min(Number(initialInterval) * backoffCoefficient ** (attempt - 2), Number(maximumInterval));
  return {
    type: 'lost',
    lost: { attempts, sinceMs: unreportedSinceMs(request) },
    waitedMs: attempt === 1 ? 0 : lastWaitMs,
  };
}

/** Makes Temporal offer the activity again, and log nothing of it. */
export function notYet(type: string, message: string): ApplicationFailure {
  return ApplicationFailure.create({ type, message, category: ApplicationFailureCategory.BENIGN });
}
