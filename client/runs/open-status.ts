// Where an open run stands: from its attempt's activity, from its workflow, or with no worker from its history.
import type { WorkflowExecutionDescription } from '@temporalio/client';
import { FOR_ITS_START, FOR_THE_ANSWER, forAWorkerOn } from '../../core/format/progress';
import type { RunStatus } from '../../core/format/status';
import type { Pending } from '../../core/format/stored/activity-contracts';
import { callEndMsOf } from '../../core/format/stored/read-calls';
import { type Attempt, type Progress, QUERIES, type Waiting } from '../../core/format/stored/run';
import { decode } from '../../core/format/values/stored-value';
import { isoOf } from '../../core/runtime/timers';
import { NoWorkerError, type TemporalConnection } from '../connection/connection';
import { msOf } from '../connection/visibility';
import { hasReportedAll, latestProgressIn } from './attempt-events';
import { attemptActivityOf, pendingOf } from './runs';
import { eventsOf, secondArgument } from './workflow-events';

export type Standing = Omit<RunStatus, 'id' | 'operation'>;

export const WAITING_TIMEOUT_MS = 3000;
const FIRST_EVENTS = 100;
const LOST = 'Its latest attempt cannot be read, since its worker was lost. The call may have been made.';

/** Temporal's start delay is still holding it back. `retryNow` and `cancel` end that, but leave its execution time. */
export async function isDelayed(connection: TemporalConnection, run: WorkflowExecutionDescription): Promise<boolean> {
  if ((run.executionTime?.getTime() ?? 0) <= run.startTime.getTime()) return false;
  const events = await eventsOf(connection, run.workflowId, run.runId, FIRST_EVENTS);
  return !events.some((event) => event.workflowTaskScheduledEventAttributes);
}

interface InHistory {
  progress?: Progress;
  /** No call can have been made that `progress` does not show. */
  isWhole: boolean;
  /** Its first attempt is made inside a workflow task, and that task has not ended. */
  isFastStart: boolean;
}

/** For a run whose workflow cannot be asked. */
export async function recordInHistory(
  connection: TemporalConnection,
  { workflowId, runId, raw }: WorkflowExecutionDescription,
): Promise<InHistory> {
  const [events, start] = await Promise.all([
    eventsOf(connection, workflowId, runId),
    secondArgument(connection, workflowId, runId),
  ]);
  const hasBegun =
    Boolean(raw.pendingWorkflowTask?.startedTime) || events.some((event) => event.workflowTaskStartedEventAttributes);
  const isFastStart = start?.fast === true && hasBegun && !events.some((event) => event.markerRecordedEventAttributes);
  const progress = (await latestProgressIn(connection, workflowId, events)) ?? (start?.ending ?? start)?.progress;
  return { progress, isWhole: !isFastStart && hasReportedAll(events), isFastStart };
}

/** `lookAtMs` is when the run's present wait ends. */
function asPending(attempts: Attempt[], waits: Waiting['pending'], lookAtMs = Infinity): Standing {
  const pending = waits && {
    data: decode(waits.data),
    until: isoOf(waits.untilMs),
    nextPollAt: lookAtMs < waits.untilMs ? isoOf(lookAtMs) : undefined,
  };
  return { state: 'pending', attempts, waitingFor: FOR_THE_ANSWER, pending };
}

function inItsActivity(run: WorkflowExecutionDescription, activity: Pending, attempts: Attempt[]): Standing {
  const { lastStartedTime, lastFailure } = attemptActivityOf(run) ?? {};
  if (!activity.running) {
    const nextAttemptAt = activity.dueAtMs === undefined ? undefined : isoOf(activity.dueAtMs);
    return { state: 'waiting', attempts, nextAttemptAt, missing: lastFailure?.timeoutFailureInfo ? LOST : undefined };
  }
  // The activity reports an attempt just before it ends.
  const isOnRecord = attempts.some((attempt) => !attempt.inline && callEndMsOf(attempt) > msOf(lastStartedTime));
  return { state: 'running', attempts, underWaySince: isOnRecord ? undefined : isoOf(msOf(lastStartedTime)) };
}

function inItsWorkflow({ why, untilMs, attempts, pending }: Waiting): Standing {
  if (attempts.at(-1)?.outcome === 'pending') return asPending(attempts, pending, untilMs);
  const nextAttemptAt = untilMs === undefined ? undefined : isoOf(untilMs);
  return { state: why ? 'waiting' : 'running', attempts, nextAttemptAt, waitingFor: why || undefined };
}

async function withNoAnswer(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
  activity?: Pending,
): Promise<Standing> {
  const { progress, isWhole, isFastStart } = await recordInHistory(connection, run);
  const attempts = progress?.attempts ?? [];
  // A query waits for the workflow task under way, and a fast start's first attempt is in that.
  const taskSince = run.raw.pendingWorkflowTask?.startedTime;
  const waitingFor = taskSince || activity?.running ? undefined : forAWorkerOn(run.taskQueue);
  if (activity) return { ...inItsActivity(run, activity, attempts), waitingFor };
  if (progress?.pending) return { ...asPending(attempts, progress.pending), ...(waitingFor && { waitingFor }) };
  if (taskSince && isFastStart) return { state: 'running', attempts, underWaySince: isoOf(msOf(taskSince)) };
  const missing = isWhole
    ? undefined
    : 'Its latest attempts cannot be read until a worker answers. A call may have been made.';
  return { state: taskSince ? 'running' : 'waiting', attempts, waitingFor, missing };
}

export async function standingOfOpenRun(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
): Promise<Standing> {
  const activity = await pendingOf(connection, run);
  if (run.status.name === 'PAUSED') {
    const progress = activity?.progress ?? (await recordInHistory(connection, run)).progress;
    return { state: 'waiting', attempts: progress?.attempts ?? [], waitingFor: 'its workflow to be unpaused' };
  }
  if (activity?.progress) return inItsActivity(run, activity, activity.progress.attempts);
  if (!activity && (await isDelayed(connection, run)))
    return {
      state: 'waiting',
      attempts: [],
      nextAttemptAt: run.executionTime?.toISOString(),
      waitingFor: FOR_ITS_START,
    };
  try {
    const waiting = await connection.query<Waiting>(run.workflowId, QUERIES.waiting, { timeoutMs: WAITING_TIMEOUT_MS });
    if (!activity) return inItsWorkflow(waiting);
    // The workflow may have gone on since it was described.
    return { ...inItsActivity(run, activity, waiting.attempts), waitingFor: waiting.why || undefined };
  } catch (error) {
    if (!(error instanceof NoWorkerError)) throw error;
    return withNoAnswer(connection, run, activity);
  }
}
