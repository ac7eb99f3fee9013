// What a run's history says that Temporal tells in no other way.
import type { Payload } from '@temporalio/common';
import type { History } from '@temporalio/common/lib/proto-utils';
import type { Attempt, Progress, RunMemo, Start } from '../core/format/stored-run';
import type { TemporalConnection } from './connection';

export type HistoryEvent = NonNullable<History['events']>[number];

/** The first `count` events, or a few more. By default, all. */
export async function eventsOf(
  connection: TemporalConnection,
  workflowId: string,
  runId?: string,
  count?: number,
): Promise<HistoryEvent[]> {
  const { namespace } = connection.settings;
  const events: HistoryEvent[] = [];
  let nextPageToken: Uint8Array | undefined;
  do {
    const request = { namespace, execution: { workflowId, runId }, maximumPageSize: count, nextPageToken };
    const page = await connection.call((temporal) => temporal.workflowService.getWorkflowExecutionHistory(request));
    events.push(...(page.history?.events ?? []));
    nextPageToken = page.nextPageToken;
  } while (nextPageToken?.length && events.length < (count ?? Infinity));
  return events;
}

export async function startOf(
  connection: TemporalConnection,
  workflowId: string,
  runId?: string,
): Promise<NonNullable<HistoryEvent['workflowExecutionStartedEventAttributes']>> {
  const [first] = await eventsOf(connection, workflowId, runId, 1);
  return first?.workflowExecutionStartedEventAttributes ?? {};
}

/** A workflow's first argument as its history holds it, which needs no worker. */
export async function firstArgument(
  connection: TemporalConnection,
  workflowId: string,
  runId?: string,
): Promise<Payload | undefined> {
  const payload = (await startOf(connection, workflowId, runId)).input?.payloads?.[0];
  return (
    payload && connection.unwrap(payload, { type: 'workflow', namespace: connection.settings.namespace, workflowId })
  );
}

/** `undefined` for a run that another SDK started. */
export async function secondArgument(
  connection: TemporalConnection,
  workflowId: string,
  runId?: string,
): Promise<Start | undefined> {
  const payload = (await startOf(connection, workflowId, runId)).input?.payloads?.[1];
  const start = await connection.decode<Partial<Start> | null>(payload, workflowId).catch(() => undefined);
  return start?.dogged === undefined ? undefined : (start as Start);
}

/** The run that this one went on to start or join, once it had found its key. */
export async function forwardTargetOf(
  connection: TemporalConnection,
  workflowId: string,
  runId: string,
): Promise<{ workflowId: string; memo?: RunMemo } | undefined> {
  const child = (await eventsOf(connection, workflowId, runId))
    .map((event) => event.startChildWorkflowExecutionInitiatedEventAttributes)
    .find(Boolean);
  if (!child?.workflowId) return undefined;
  return { workflowId: child.workflowId, memo: await connection.decode(child.memo?.fields?.dogged, child.workflowId) };
}

/** What is left of an attempt activity once it has closed, and its heartbeat details are gone. */
export interface ClosedActivity {
  /** Attempts that it had begun. */
  begun: number;
  /** From its last failure but one. */
  lastAttempt?: Attempt;
  progress?: Progress;
}

export async function lastAttemptActivity(
  connection: TemporalConnection,
  workflowId: string,
  runId: string,
): Promise<ClosedActivity> {
  const events = await eventsOf(connection, workflowId, runId);
  const at = events.findLastIndex(
    (event) => event.activityTaskScheduledEventAttributes?.activityType?.name === 'dogged.attempt',
  );
  const isIts = (fields?: { scheduledEventId?: unknown } | null): boolean =>
    String(fields?.scheduledEventId) === String(events[at]?.eventId);
  const started = events.map((event) => event.activityTaskStartedEventAttributes).find(isIts);
  if (!started) return { begun: 0 };
  const closed = events
    .map((event) => event.activityTaskCompletedEventAttributes ?? event.activityTaskFailedEventAttributes)
    .find(isIts);
  // To close an activity that is waiting, the server writes a start of its own, in the operator's name.
  const neverRan = closed?.identity === started.identity && !started.requestId;
  const activityId = events[at]?.activityTaskScheduledEventAttributes?.activityId ?? '';
  const [lastAttempt, progress] = started.lastFailure?.applicationFailureInfo?.details?.payloads ?? [];
  return {
    begun: (started.attempt ?? 1) - (neverRan ? 1 : 0),
    lastAttempt: await connection.decode(lastAttempt, workflowId, activityId),
    progress: await connection.decode(progress, workflowId, activityId),
  };
}
