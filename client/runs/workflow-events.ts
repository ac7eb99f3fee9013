// What a run's history says that Temporal tells in no other way.
import type { Payload } from '@temporalio/common';
import type { History } from '@temporalio/common/lib/proto-utils';
import { withoutGuard } from '../../core/format/stored/guards';
import type { RunMemo } from '../../core/format/stored/run';
import type { Start } from '../../core/format/stored/start';
import type { TemporalConnection } from '../connection/connection';

export type HistoryEvent = NonNullable<History['events']>[number];

/** The name of the signal, if the event is one. */
export function signalIn(event: HistoryEvent): string | undefined {
  return event.workflowExecutionSignaledEventAttributes?.signalName ?? undefined;
}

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

/** The argument of one of Dogged's own workflows. */
export async function ownArgument<Argument>(
  connection: TemporalConnection,
  workflowId: string,
  runId?: string,
): Promise<Argument> {
  const payload = await firstArgument(connection, workflowId, runId);
  if (!payload) throw new Error(`${workflowId} was not started by Dogged`);
  return connection.read<Argument>(payload);
}

/** `undefined` for a run that another SDK started. */
export async function secondArgument(
  connection: TemporalConnection,
  workflowId: string,
  runId?: string,
): Promise<Start | undefined> {
  const [first] = await eventsOf(connection, workflowId, runId, 1);
  return startIn(connection, workflowId, first);
}

/** The same, from a workflow run's first event. */
export async function startIn(
  connection: TemporalConnection,
  workflowId: string,
  first?: HistoryEvent,
): Promise<Start | undefined> {
  const payload = first?.workflowExecutionStartedEventAttributes?.input?.payloads?.[1];
  const start = await connection.decode<Partial<Start> | null>(payload, workflowId).catch(() => undefined);
  return start?.dogged === undefined ? undefined : withoutGuard(start as Start);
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
