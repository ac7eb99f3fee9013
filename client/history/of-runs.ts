// A key's story as its runs tell it: the first, and one for each redrive.
import type { WorkflowExecutionDescription } from '@temporalio/client';
import { messageOf } from '../../core/format/errors/error-record';
import { KeyConflictError } from '../../core/format/errors/public-errors';
import type { RunStatus } from '../../core/format/status';
import { endMsOf } from '../../core/format/stored/read-calls';
import type { Attempt } from '../../core/format/stored/run';
import type { Replacement, Start } from '../../core/format/stored/start';
import { type RunState, stateOfRun } from '../../core/life/key';
import { eachAtMost, isoOf } from '../../core/runtime/timers';
import { TemporalUnreachableError, type TemporalConnection } from '../connection/connection';
import { type Listed, listOf, listPage, msOf, NOT_RENEWED } from '../connection/visibility';
import { READS_AT_ONCE } from '../dead-letters/find';
import { fastStartIn } from '../runs/attempt-events';
import { describe, isOpen, otherQueueOf, resetRunOf } from '../runs/runs';
import { statusOfRun } from '../runs/status';
import { type HistoryEvent, startIn } from '../runs/workflow-events';
import { replacementIn } from '../starts/replace';
import type { Told } from './in-order';
import { inTurn, type PlacedAttempt } from './of-attempts';
import { answersIn, cancelEventIn, eventsOfChain } from './of-signals';
import type { KeyEvent } from './types';

export interface RunStory extends Pick<Start, 'parent' | 'undoes'> {
  state: RunState;
  status: RunStatus;
  deadLetterId?: string;
  attempts: PlacedAttempt[];
  events: Told[];
  startedMs: number;
}

const MOST_RUNS = 100;

function stateAsTemporalHasIt(run: WorkflowExecutionDescription): RunStatus['state'] {
  if (isOpen(run)) return 'running';
  return run.status.name === 'COMPLETED' ? 'succeeded' : 'failed';
}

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
      state: stateAsTemporalHasIt(run),
      missing: `Its attempts cannot be read: ${messageOf(error)}`,
    };
  });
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

/** Each of the workflow runs that a run has gone on in, oldest first. */
interface Stretch {
  atMs: number;
  start?: Start;
}

function stretchesIn(connection: TemporalConnection, id: string, history: HistoryEvent[]): Promise<Stretch[]> {
  const starts = history.filter((event) => event.workflowExecutionStartedEventAttributes);
  return Promise.all(
    starts.map(async (event) => ({ atMs: msOf(event.eventTime), start: await startIn(connection, id, event) })),
  );
}

/** A takeover has its time on record. A plain replacement holds from when it was sent, and the next workflow run carries it out. */
async function replacementsMsIn(
  connection: TemporalConnection,
  id: string,
  history: HistoryEvent[],
  stretches: Stretch[],
): Promise<number[]> {
  const takeoverMsOf = (stretch?: Stretch): number | undefined => stretch?.start?.replaced?.at(-1)?.atMs;
  const timesMs = stretches.at(-1)?.start?.replaced?.map(({ atMs }) => atMs) ?? [];
  const told = new Set<string>();
  for (const event of history.filter(replacementIn)) {
    const sent = (await connection.decode<Replacement>(replacementIn(event), id).catch(() => undefined))?.id ?? '';
    const index = stretches.findIndex(({ start }) => start?.replacements?.includes(sent));
    const isTakeover = takeoverMsOf(stretches[index]) !== takeoverMsOf(stretches[index - 1]);
    if (index > 0 && !isTakeover && !told.has(sent)) timesMs.push(msOf(event.eventTime));
    told.add(sent);
  }
  return timesMs;
}

/** Those that the run was started with were made inline, in a batch or by an earlier run. Another click's come at any time. */
function placed(attempts: Attempt[], { atMs, start }: Stretch, untilMs?: number): PlacedAttempt[] {
  const handedOver = (start?.ending ?? start)?.progress?.attempts ?? [];
  return attempts.map((attempt) => {
    const given = handedOver.find(({ startedAt }) => startedAt === attempt.startedAt);
    if (!given) return { attempt, fromMs: attempt.inline ? undefined : atMs, untilMs };
    const isAnsweredSince = attempt.later?.answers.length !== given.later?.answers.length;
    return { attempt, untilMs: isAnsweredSince ? untilMs : atMs };
  });
}

/** A fast start's attempt is made as its workflow task begins, and its worker may not yet have measured its clock. */
async function withFastStart(
  connection: TemporalConnection,
  id: string,
  history: HistoryEvent[],
  attempts: PlacedAttempt[],
): Promise<PlacedAttempt[]> {
  const fast = await fastStartIn(connection, id, history).catch(() => undefined);
  const [made] = (fast?.ending ?? fast)?.progress.attempts ?? [];
  const startedMs = msOf(history.find((event) => event.workflowTaskStartedEventAttributes)?.eventTime);
  return attempts.map((each) => (each.attempt.startedAt === made?.startedAt ? { ...each, startedMs } : each));
}

async function storyOf(connection: TemporalConnection, run: WorkflowExecutionDescription): Promise<RunStory> {
  const { workflowId: id, closeTime, startTime } = run;
  const [status, { events: history }] = await Promise.all([
    readableStatusOf(connection, run),
    eventsOfChain(connection, run),
  ]);
  const stretches = await stretchesIn(connection, id, history);
  const [first = { atMs: startTime.getTime() }, start] = [stretches[0], stretches.at(-1)?.start];
  const { url, deadLetterId = start?.redriveOf } = status;
  const { replaced = [], redriveOf, parent, undoes } = start ?? {};
  const attempts = [...replaced.flatMap((each) => each.attempts), ...status.attempts];
  const startedMs = first.atMs;
  const isFirstOfItsKey = !redriveOf && !replaced[0]?.hadEnded;
  return {
    state: stateOfRun(status),
    status,
    deadLetterId,
    attempts: inTurn(await withFastStart(connection, id, history, placed(attempts, first, closeTime?.getTime()))),
    events: [
      ...(isFirstOfItsKey ? [{ at: isoOf(startedMs), type: 'started' as const, url }] : []),
      ...(await replacementsMsIn(connection, id, history, stretches)).map((atMs): KeyEvent => ({
        at: isoOf(atMs),
        type: 'replaced',
        url,
      })),
      ...(await answersIn(connection, id, history)),
      ...(await cancelEventIn(connection, id, history)),
      ...latestEventsOf(run, status, startedMs),
    ],
    startedMs,
    parent,
    undoes,
  };
}

/** Every workflow run that visibility has of these ids, but for those that another has gone on from. */
export async function workflowRunsOf(connection: TemporalConnection, ids: string[]): Promise<Listed<unknown>[]> {
  return (await listPage(connection, `WorkflowId IN ${listOf(ids)} AND ${NOT_RENEWED}`, MOST_RUNS)).listed;
}

/** Those that are listed, but for `latest`, which have been asked for by their ids since visibility may not show them yet. */
export function describeEarlier(
  connection: TemporalConnection,
  listed: Listed<unknown>[],
  latest: (WorkflowExecutionDescription | undefined)[],
): Promise<(WorkflowExecutionDescription | undefined)[]> {
  const earlier = listed.filter(({ runId }) => !latest.some((run) => run?.runId === runId));
  return eachAtMost(READS_AT_ONCE, earlier, ({ id, runId }) => describe(connection, id, { runId }));
}

/** The last workflow run of each of a key's runs, oldest first. */
export async function runsOfKey(
  connection: TemporalConnection,
  listed: Listed<unknown>[],
  latest?: WorkflowExecutionDescription,
): Promise<WorkflowExecutionDescription[]> {
  return [latest, ...(await describeEarlier(connection, listed, [latest]))]
    .filter((run) => run !== undefined)
    .filter((run) => run.status.name !== 'CONTINUED_AS_NEW' && !resetRunOf(run) && !otherQueueOf(connection, run))
    .sort((a, b) => a.startTime.getTime() - b.startTime.getTime());
}

export async function storiesOfRuns(
  connection: TemporalConnection,
  listed: Listed<unknown>[],
  latest?: WorkflowExecutionDescription,
): Promise<RunStory[]> {
  return eachAtMost(READS_AT_ONCE, await runsOfKey(connection, listed, latest), (run) => storyOf(connection, run));
}
