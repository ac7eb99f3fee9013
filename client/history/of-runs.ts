// A key's story as its runs tell it: the first, and one for each redrive.
import type { WorkflowExecutionDescription } from '@temporalio/client';
import { messageOf } from '../../core/format/errors/error-record';
import { KeyConflictError } from '../../core/format/errors/public-errors';
import type { RunStatus } from '../../core/format/status';
import type { Answer } from '../../core/format/stored/answers';
import { endMsOf } from '../../core/format/stored/read-calls';
import { type Attempt, SIGNALS } from '../../core/format/stored/run';
import type { Start } from '../../core/format/stored/start';
import { isPlainObject } from '../../core/format/values/stored-value';
import { type RunState, stateOfRun } from '../../core/life/key';
import { fingerprintOf } from '../../core/runtime/ids';
import { eachAtMost, isoOf } from '../../core/runtime/timers';
import { TemporalUnreachableError, type TemporalConnection } from '../connection/connection';
import { msOf, listPage, quoted } from '../connection/visibility';
import { READS_AT_ONCE } from '../dead-letters/find';
import { describe, isOpen, otherQueueOf, resetRunOf } from '../runs/runs';
import { statusOfRun } from '../runs/status';
import { cancelIn } from '../runs/steer';
import { eventsOf, type HistoryEvent, secondArgument, signalIn } from '../runs/workflow-events';
import type { Told } from './in-order';
import { noteOfAnswer, type PlacedAttempt } from './of-attempts';
import type { KeyEvent } from './types';

export interface RunStory extends Pick<Start, 'parent' | 'undoes'> {
  state: RunState;
  status: RunStatus;
  deadLetterId?: string;
  attempts: PlacedAttempt[];
  events: Told[];
  startedMs: number;
}

const CONTINUED_AS_NEW = 6;
const MOST_RUNS = 100;

/** One run that cannot answer, as when its replay is broken, must not hide the rest of a story. */
export function readableStatusOf(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
): Promise<RunStatus> {
  const { workflowId: id, runId, type: operation } = run;
  return statusOfRun(connection, run).catch((error: unknown): RunStatus => {
    if (error instanceof TemporalUnreachableError) throw error;
    const known = { id, operation, attempts: [], url: connection.uiLink(id, runId) };
    if (error instanceof KeyConflictError) return { ...known, state: 'failed', reason: 'conflict' };
    return {
      ...known,
      state: isOpen(run) ? 'running' : 'failed',
      missing: `Its attempts cannot be read: ${messageOf(error)}`,
    };
  });
}

/** Every answer that the run was sent, whether or not it counted. */
async function answersIn(connection: TemporalConnection, id: string, history: HistoryEvent[]): Promise<Told[]> {
  const told: Told[] = [];
  for (const event of history.filter((each) => signalIn(each) === SIGNALS.settle)) {
    const payload = event.workflowExecutionSignaledEventAttributes?.input?.payloads?.[0];
    const answer = await connection.decode<Answer | null>(payload, id).catch(() => undefined);
    if (!isPlainObject(answer)) continue;
    const { record, tag, hasOwnId } = ('error' in answer && answer.error) || {};
    const is = 'error' in answer ? 'failed' : 'succeeded';
    const identity = 'error' in answer ? hasOwnId && tag : fingerprintOf(answer.value);
    const at = isoOf(msOf(event.eventTime));
    told.push({ at, type: 'settled', answer: is, note: noteOfAnswer(is, record), identity: identity || undefined });
  }
  return told;
}

export async function cancelEventIn(
  connection: TemporalConnection,
  id: string,
  history: HistoryEvent[],
): Promise<KeyEvent[]> {
  const { atMs, note } = (await cancelIn(connection, id, history)) ?? {};
  return atMs === undefined ? [] : [{ at: isoOf(atMs), type: 'cancelled', by: note?.by, note: note?.note }];
}

/** What the run is doing now, or how it has ended. Its dead letter tells of a failure, and the cancel of a cancel. */
function latestEventsOf({ closeTime }: WorkflowExecutionDescription, status: RunStatus, startedMs: number): KeyEvent[] {
  const { attempts, underWaySince, nextAttemptAt, reason, deadLetterId, url } = status;
  if (underWaySince) return [{ at: underWaySince, type: 'calling' }];
  if (nextAttemptAt) {
    const last = attempts.at(-1);
    const sinceMs = Math.max(last ? endMsOf(last) : 0, startedMs);
    return [{ at: isoOf(sinceMs), type: 'wait', waitMs: Math.max(0, Date.parse(nextAttemptAt) - sinceMs) }];
  }
  const state = stateOfRun(status);
  const isTold = state === 'succeeded' || state === 'recovered' || (state === 'failed' && deadLetterId === undefined);
  return closeTime && isTold ? [{ at: closeTime.toISOString(), type: state, reason, url }] : [];
}

/** Inline attempts that the run was started with came before it, and those of another click at any time. */
function placed(attempts: Attempt[], start: Start | undefined, fromMs: number, untilMs?: number): PlacedAttempt[] {
  const handedOver = (start?.ending ?? start)?.progress?.attempts ?? [];
  return attempts.map((attempt) => {
    if (!attempt.inline) return { attempt, fromMs, untilMs };
    const isHandedOver = !attempt.later && handedOver.some(({ startedAt }) => startedAt === attempt.startedAt);
    return { attempt, untilMs: isHandedOver ? fromMs : untilMs };
  });
}

async function storyOf(connection: TemporalConnection, run: WorkflowExecutionDescription): Promise<RunStory> {
  const { workflowId: id, runId, closeTime, startTime, raw } = run;
  const firstRunId = raw.workflowExecutionInfo?.firstRunId || runId;
  const [status, history, start, first] = await Promise.all([
    readableStatusOf(connection, run),
    eventsOf(connection, id, runId),
    secondArgument(connection, id, runId),
    firstRunId === runId ? run : describe(connection, id, { runId: firstRunId }),
  ]);
  const { url, deadLetterId = start?.redriveOf } = status;
  const { replaced = [], redriveOf, parent, undoes, ending } = start ?? {};
  const attempts = [...replaced.flatMap((each) => each.attempts), ...status.attempts];
  // Inline attempts come before the workflow, and so do those of a run that only records what another has done.
  const workflowMs = first?.startTime.getTime();
  const startedMs = Math.min(workflowMs ?? startTime.getTime(), Date.parse(attempts[0]?.startedAt ?? '') || Infinity);
  const isFirstOfItsKey = !redriveOf && !replaced[0]?.hadEnded;
  const isEarlier = (attempt: Attempt): boolean => !attempt.inline && ending !== undefined && !redriveOf;
  return {
    state: stateOfRun(status),
    status,
    deadLetterId,
    attempts: [
      ...attempts.filter(isEarlier).map((attempt) => ({ attempt })),
      ...placed(
        attempts.filter((attempt) => !isEarlier(attempt)),
        start,
        workflowMs ?? startedMs,
        closeTime?.getTime(),
      ),
    ],
    events: [
      ...(isFirstOfItsKey ? [{ at: isoOf(startedMs), type: 'started' as const, url }] : []),
      ...replaced.map(({ atMs }): KeyEvent => ({ at: isoOf(atMs), type: 'replaced', url })),
      ...(await answersIn(connection, id, history)),
      ...(await cancelEventIn(connection, id, history)),
      ...latestEventsOf(run, status, startedMs),
    ],
    startedMs,
    parent,
    undoes,
  };
}

/** Oldest first. `latest` has been asked for by its id, since visibility may not show it yet. */
export async function storiesOfRuns(
  connection: TemporalConnection,
  id: string,
  latest?: WorkflowExecutionDescription,
): Promise<RunStory[]> {
  const { listed } = await listPage(connection, `WorkflowId = ${quoted(id)}`, MOST_RUNS);
  const earlier = listed.filter(({ runId, status }) => runId !== latest?.runId && status !== CONTINUED_AS_NEW);
  const runs = [
    latest,
    ...(await eachAtMost(READS_AT_ONCE, earlier, ({ runId }) => describe(connection, id, { runId }))),
  ]
    .filter((run) => run !== undefined)
    .filter((run) => run.status.name !== 'CONTINUED_AS_NEW' && !resetRunOf(run) && !otherQueueOf(connection, run))
    .sort((a, b) => a.startTime.getTime() - b.startTime.getTime());
  return eachAtMost(READS_AT_ONCE, runs, (run) => storyOf(connection, run));
}
