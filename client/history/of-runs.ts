// A key's story as its runs tell it: the first, and one for each redrive.
import type { WorkflowExecutionDescription } from '@temporalio/client';
import type { RunStatus } from '../../core/format/status';
import type { Answer } from '../../core/format/stored/answers';
import { endMsOf } from '../../core/format/stored/read-calls';
import { type Parent, SIGNALS } from '../../core/format/stored/run';
import { SAGA_GUARD_WORKFLOW } from '../../core/format/stored/saga';
import { isPlainObject } from '../../core/format/values/stored-value';
import { eachAtMost } from '../../core/runtime/timers';
import { TemporalUnreachableError, type TemporalConnection } from '../connection/connection';
import { msOf, listPage, quoted } from '../connection/visibility';
import { READS_AT_ONCE } from '../dead-letters/find';
import { describe, otherQueueOf, resetRunOf } from '../runs/runs';
import { runIfKept, statusOfRun } from '../runs/status';
import { cancelIn } from '../runs/steer';
import { eventsOf, type HistoryEvent, secondArgument, signalIn } from '../runs/workflow-events';
import type { KeyEvent } from './types';

export interface RunStory extends Pick<
  RunStatus,
  'state' | 'attempts' | 'value' | 'waitingFor' | 'deadLetterId' | 'url'
> {
  events: KeyEvent[];
  startedMs: number;
  parent?: Parent;
}

const CONTINUED_AS_NEW = 6;
const MOST_RUNS = 100;

export function isoOf(ms: number): string {
  return new Date(ms).toISOString();
}

function stepStateOf({ status }: WorkflowExecutionDescription): RunStatus['state'] {
  return status.name === 'COMPLETED' ? 'succeeded' : status.name === 'RUNNING' ? 'running' : 'failed';
}

/** The operations that a user's workflow has run, as steps or to undo them. */
export async function stepsOf(connection: TemporalConnection, workflowId: string): Promise<KeyEvent[]> {
  if (!(await describe(connection, workflowId))) return [];
  const events = await eventsOf(connection, workflowId);
  const steps = await eachAtMost(READS_AT_ONCE, events, async (event): Promise<KeyEvent[]> => {
    const { workflowId: id, workflowType, memo } = event.startChildWorkflowExecutionInitiatedEventAttributes ?? {};
    if (id && workflowType?.name === SAGA_GUARD_WORKFLOW) return stepsOf(connection, id);
    if (!id || !memo?.fields?.dogged) return [];
    const [summary, run] = await Promise.all([
      connection.decode<string>(event.userMetadata?.summary, id).catch(() => undefined),
      runIfKept(connection, id),
    ]);
    const other = {
      id: run?.workflowId ?? id,
      operation: workflowType?.name ?? '',
      state: run ? stepStateOf(run) : 'no longer kept',
    };
    return [
      {
        at: isoOf(msOf(event.eventTime)),
        type: summary?.startsWith('Undo') ? 'undo' : 'step',
        other,
        url: connection.uiLink(other.id),
      },
    ];
  });
  return steps.flat();
}

/** Only Dogged's runs end with their attempts. */
async function standingOf(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
): Promise<Partial<RunStatus>> {
  const status = await statusOfRun(connection, run).catch((error: unknown) => {
    if (error instanceof TemporalUnreachableError) throw error;
    return undefined;
  });
  return status?.attempts ? status : {};
}

/** Every answer that the run was sent, whether or not it counted. A provider's repeats are shown once. */
async function answersIn(connection: TemporalConnection, id: string, history: HistoryEvent[]): Promise<KeyEvent[]> {
  const byNote = new Map<string, KeyEvent>();
  for (const event of history.filter((each) => signalIn(each) === SIGNALS.settle)) {
    const payload = event.workflowExecutionSignaledEventAttributes?.input?.payloads?.[0];
    const answer = await connection.decode<Answer | null>(payload, id).catch(() => undefined);
    if (!isPlainObject(answer)) continue;
    const { record, tag = '' } = 'error' in answer ? (answer.error ?? {}) : {};
    const note = record ? `${record.type}: ${record.message}` : 'it has succeeded';
    if (!byNote.has(note + tag)) byNote.set(note + tag, { at: isoOf(msOf(event.eventTime)), type: 'settled', note });
  }
  return [...byNote.values()];
}

async function storyOf(connection: TemporalConnection, run: WorkflowExecutionDescription): Promise<RunStory> {
  const { workflowId: id, runId, closeTime, startTime, raw } = run;
  const firstRunId = raw.workflowExecutionInfo?.firstRunId || runId;
  const [status, history, start, first] = await Promise.all([
    standingOf(connection, run),
    eventsOf(connection, id, runId),
    secondArgument(connection, id, runId),
    firstRunId === runId ? run : describe(connection, id, { runId: firstRunId }),
  ]);
  const {
    state = stepStateOf(run),
    attempts,
    value,
    waitingFor,
    reason,
    nextAttemptAt,
    deadLetterId = start?.redriveOf,
  } = status;
  const url = connection.uiLink(id, runId);
  // Inline attempts come before the workflow.
  const startedMs = Math.min(
    (first?.startTime ?? startTime).getTime(),
    Date.parse(attempts?.[0]?.startedAt ?? '') || Infinity,
  );
  const replaced = start?.replaced ?? [];
  const isFirstOfItsKey = !start?.redriveOf && !replaced[0]?.hadEnded;
  const events: KeyEvent[] = [
    ...(isFirstOfItsKey ? [{ at: isoOf(startedMs), type: 'started' as const, url }] : []),
    ...replaced.map(({ atMs }): KeyEvent => ({ at: isoOf(atMs), type: 'replaced', url })),
    ...(await answersIn(connection, id, history)),
  ];
  const cancelled = await cancelIn(connection, id, history);
  if (cancelled)
    events.push({ at: isoOf(cancelled.atMs), type: 'cancelled', by: cancelled.note?.by, note: cancelled.note?.note });
  if (nextAttemptAt) {
    const last = attempts?.at(-1);
    const sinceMs = last ? endMsOf(last) : startedMs;
    events.push({ at: isoOf(sinceMs), type: 'wait', waitMs: Math.max(0, Date.parse(nextAttemptAt) - sinceMs) });
  }
  const isToldByItsLetter = state === 'failed' && status.deadLetterId !== undefined;
  if (closeTime && !isToldByItsLetter && (state === 'succeeded' || state === 'recovered' || state === 'failed'))
    events.push({ at: closeTime.toISOString(), type: state, reason, url });
  if (!attempts) events.push(...(await stepsOf(connection, id)));
  return {
    state,
    attempts: [...replaced.flatMap((each) => each.attempts), ...(attempts ?? [])],
    value,
    waitingFor,
    deadLetterId,
    url,
    events,
    startedMs,
    parent: start?.parent,
  };
}

/** Oldest first. The latest is asked for by its id, since visibility may not show it yet. */
export async function storiesOfRuns(connection: TemporalConnection, id: string): Promise<RunStory[]> {
  const [latest, { listed }] = await Promise.all([
    describe(connection, id),
    listPage(connection, `WorkflowId = ${quoted(id)}`, MOST_RUNS),
  ]);
  const earlier = listed.filter(({ runId, status }) => runId !== latest?.runId && status !== CONTINUED_AS_NEW);
  const runs = [
    latest,
    ...(await eachAtMost(READS_AT_ONCE, earlier, ({ runId }) => describe(connection, id, { runId }))),
  ]
    .filter((run) => run !== undefined)
    .filter((run) => run.status.name !== 'CONTINUED_AS_NEW' && !resetRunOf(run) && !otherQueueOf(connection, run));
  const stories = await eachAtMost(READS_AT_ONCE, runs, (run) => storyOf(connection, run));
  return stories.sort((a, b) => a.startedMs - b.startedMs);
}
