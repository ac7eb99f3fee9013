// What a run's history says of its attempts.
import type { Payload } from '@temporalio/common';
import type { Activities, FastStart, Prepared } from '../../core/format/stored/activity-contracts';
import { type HeldArgument, isHeld } from '../../core/format/stored/held';
import type { Attempt, Progress, RunRequest } from '../../core/format/stored/run';
import type { TemporalConnection } from '../connection/connection';
import { readHeld } from './held';
import { eventsOf, type HistoryEvent } from './workflow-events';

interface ScheduledActivity {
  activityId: string;
  input?: Payload;
  /** Whether a later event's fields are about this activity. */
  isIts: (fields?: { scheduledEventId?: unknown } | null) => boolean;
}

function lastActivityIn(events: HistoryEvent[], names: (keyof Activities)[]): ScheduledActivity | undefined {
  const event = events.findLast(({ activityTaskScheduledEventAttributes: scheduled }) =>
    names.some((name) => name === scheduled?.activityType?.name),
  );
  if (!event) return undefined;
  const { activityId, input } = event.activityTaskScheduledEventAttributes ?? {};
  return {
    activityId: activityId ?? '',
    input: input?.payloads?.[0],
    isIts: (fields) => String(fields?.scheduledEventId) === String(event.eventId),
  };
}

export function lastAttemptIn(events: HistoryEvent[]): ScheduledActivity | undefined {
  return lastActivityIn(events, ['dogged.attempt']);
}

/** An attempt activity that has not returned has its attempts in heartbeats or a failure, which are not read here. */
export function hasReportedAll(events: HistoryEvent[]): boolean {
  const activity = lastActivityIn(events, ['dogged.attempt', 'dogged.hear']);
  return !activity || events.some((event) => activity.isIts(event.activityTaskCompletedEventAttributes));
}

/** A fast start's attempt is made in a local activity, whose result history keeps in a marker. */
export async function fastStartIn(
  connection: TemporalConnection,
  workflowId: string,
  events: HistoryEvent[],
): Promise<FastStart | undefined> {
  const [payload] = events.flatMap((event) => event.markerRecordedEventAttributes?.details?.result?.payloads ?? []);
  if (!payload) return undefined;
  const { namespace } = connection.settings;
  const result = await connection.unwrap(payload, {
    type: 'activity',
    namespace,
    workflowId,
    activityId: '1',
    isLocal: true,
  });
  return connection.read<Partial<Prepared> | null>(result)?.fast;
}

/** The run's record as its latest attempt or poll gave it back, or else as that was given it. */
export async function latestProgressIn(
  connection: TemporalConnection,
  workflowId: string,
  events: HistoryEvent[],
): Promise<Progress | undefined> {
  const activity = lastActivityIn(events, ['dogged.attempt', 'dogged.hear']);
  if (!activity) return (await fastStartIn(connection, workflowId, events).catch(() => undefined))?.progress;
  const { activityId, input, isIts } = activity;
  const completed = events.map((event) => event.activityTaskCompletedEventAttributes).find(isIts);
  const progressIn = async (payload?: Payload): Promise<Progress | undefined> => {
    // An operator can complete an activity with any value.
    const value = await connection
      .decode<{ progress?: Progress } | null>(payload, workflowId, activityId)
      .catch(() => undefined);
    return Array.isArray(value?.progress?.attempts) ? value.progress : undefined;
  };
  const progress = (await progressIn(completed?.result?.payloads?.[0])) ?? (await progressIn(input));
  if (progress) return progress;
  const argument = await connection
    .decode<HeldArgument<[RunRequest]>>(input, workflowId, activityId)
    .catch(() => undefined);
  return argument && isHeld<[RunRequest]>(argument)
    ? (await readHeld(connection, argument.heldArgument))[0].progress
    : undefined;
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
  const activity = lastAttemptIn(events);
  if (!activity) return { begun: 0 };
  const { activityId, isIts } = activity;
  const started = events.map((event) => event.activityTaskStartedEventAttributes).find(isIts);
  if (!started) return { begun: 0 };
  const closed = events
    .map((event) => event.activityTaskCompletedEventAttributes ?? event.activityTaskFailedEventAttributes)
    .find(isIts);
  // To close an activity that is waiting, the server writes a start of its own, in the operator's name.
  const neverRan = closed?.identity === started.identity && !started.requestId;
  const [lastAttempt, progress] = started.lastFailure?.applicationFailureInfo?.details?.payloads ?? [];
  return {
    begun: (started.attempt ?? 1) - (neverRan ? 1 : 0),
    lastAttempt: await connection.decode(lastAttempt, workflowId, activityId),
    progress: await connection.decode(progress, workflowId, activityId),
  };
}
