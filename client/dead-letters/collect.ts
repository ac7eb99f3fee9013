// No code runs in a workflow that is terminated or has timed out. This finds those, and parks them from their history.
import type { WorkflowExecutionDescription } from '@temporalio/client';
import { inputInBytes } from '../../core/dead-letter/patch';
import { lettersIn, packLetters, plannedEventsIn } from '../../core/dead-letter/shared-letters';
import { addAttempt, noProgress, rejection } from '../../core/format/progress';
import { type Batch, BATCH_WORKFLOW, type BatchState } from '../../core/format/stored/batch';
import type { Letter } from '../../core/format/stored/dead-letter';
import {
  type ErrorRecord,
  FORMAT,
  type Progress,
  QUERIES,
  RECOVERY_WORKFLOW,
  type RunRequest,
  type StoredValue,
} from '../../core/format/stored/run';
import {
  REDRIVES_QUERY,
  type Shared,
  SHARED_WORKFLOW,
  type SharedMemo,
  type SharedRedrive,
} from '../../core/format/stored/shared';
import { causeOfMark, readMarks } from '../../core/format/stored/shared-marks';
import type { Start } from '../../core/format/stored/start';
import { clip } from '../../core/format/values/limits';
import { putInDoubt, withoutLostSuccess } from '../../core/life/calls';
import { beginRedrive, isClosed, reopen } from '../../core/life/letter';
import { memoOf } from '../../core/life/letter-parts';
import { contentOf } from '../../core/operation/input/validate';
import { gathered } from '../../core/runtime/collections';
import type { TemporalConnection } from '../connection/connection';
import { listAll, onOwnQueue } from '../connection/visibility';
import { lastAttemptIn, latestProgressIn } from '../runs/attempt-events';
import { latestBatchState } from '../runs/batches';
import { keyOfRun } from '../runs/key-of-id';
import { labelsOfRun, subjectMarkIn } from '../runs/marks';
import {
  awaitResult,
  beganAtMs,
  describe,
  isOpen,
  memoOfRun,
  ownMemo,
  pendingOf,
  startOnce,
  wasCutOff,
} from '../runs/runs';
import { eventsOf, firstArgument, type HistoryEvent, ownArgument, secondArgument } from '../runs/workflow-events';

/**
 * A run or dead letter that was terminated or timed out.
 *
 * @example
 * for (const { kind, id } of await client.deadLetters.collect({ dryRun: true })) console.log(kind, id);
 */
export interface Collected {
  kind: 'run' | 'dead letter';
  /** Its workflow id. */
  id: string;
  /** Absent in a dry run, and for a batch, and for a run that must first wait for the one before it in its Kafka key. */
  deadLetterId?: string;
}

interface CutOff extends Collected {
  run: WorkflowExecutionDescription;
}

/** The task queue may also have users' own workflows, and those that only stand in for a run. */
async function isUnparkedRun(connection: TemporalConnection, run: WorkflowExecutionDescription): Promise<boolean> {
  const { workflowId, runId, type } = run;
  const events = await eventsOf(connection, workflowId, runId);
  if (events.some((event) => event.startChildWorkflowExecutionInitiatedEventAttributes)) return false;
  const ranNothing = !events.some((event) => event.workflowTaskCompletedEventAttributes);
  const isOurs =
    memoOfRun(run) ?? (lastAttemptIn(events) !== undefined || (ranNothing && workflowId.startsWith(`${type}/`)));
  if (!isOurs) return false;
  // A redrive that is cut off is parked again by its own dead letter.
  if ((await secondArgument(connection, workflowId, runId))?.redriveOf) return false;
  const letter = await describe(connection, `dlq/${workflowId}`);
  return !letter || (!isOpen(letter) && letter.startTime < run.startTime);
}

/** Those of this task queue that are the latest of their id. It needs no worker. */
export async function* findCutOff(connection: TemporalConnection): AsyncGenerator<CutOff> {
  const clauses = [onOwnQueue(connection), "(ExecutionStatus = 'Terminated' OR ExecutionStatus = 'TimedOut')"];
  for await (const { id, runId } of listAll(connection, clauses)) {
    const run = await describe(connection, id);
    if (run?.runId !== runId || !wasCutOff(run)) continue;
    if (run.type === BATCH_WORKFLOW && !run.parentExecution) yield { kind: 'run', id, run };
    else if (run.type === RECOVERY_WORKFLOW || run.type === SHARED_WORKFLOW) yield { kind: 'dead letter', id, run };
    else if (!run.type.startsWith('dogged.') && (await isUnparkedRun(connection, run))) yield { kind: 'run', id, run };
  }
}

/** Only an id whose last run did not succeed can be used again, so two people who collect at once start one workflow. */
async function startAgain(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
  args: unknown[],
  memo: object,
): Promise<void> {
  const { type, workflowId, runId } = run;
  const labels = { subjectMark: subjectMarkIn(run) };
  if ((await describe(connection, workflowId))?.runId === runId)
    await startOnce(connection, type, workflowId, { args, memo, labels, isAgain: true });
}

/** A closed workflow still answers a query, so its whole state can be carried into a new one. */
async function collectLetter(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
  by?: string,
): Promise<string> {
  const letter = await connection.query<Letter>(run.workflowId, QUERIES.letter);
  if (!isClosed(letter)) reopen(letter, Date.now(), by);
  await startAgain(connection, run, [letter], memoOf(letter));
  return run.workflowId;
}

function errorOf(events: HistoryEvent[]): ErrorRecord {
  const terminated = events.at(-1)?.workflowExecutionTerminatedEventAttributes;
  if (!terminated) return { type: 'TimeoutFailure', message: 'its workflow timed out' };
  return {
    type: 'TerminatedFailure',
    message: `its workflow was terminated: ${clip(terminated.reason || 'no reason was given', 500)}`,
  };
}

async function progressOf(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
  before: Progress,
  error: ErrorRecord,
): Promise<Progress> {
  const pending = await pendingOf(connection, run);
  const progress = withoutLostSuccess(pending?.progress ?? before);
  putInDoubt(progress, beganAtMs(run), run.closeTime?.getTime() ?? Date.now());
  if (pending && before.count + pending.begun > progress.count) {
    const startedAt = new Date(progress.runningSinceMs ?? run.closeTime ?? Date.now()).toISOString();
    addAttempt(progress, { attempt: progress.count + 1, startedAt, durationMs: 0, error, outcome: 'unknown' });
  }
  return { ...progress, startedAtMs: progress.startedAtMs ?? run.startTime.getTime() };
}

async function inputOf(
  connection: TemporalConnection,
  { workflowId, runId }: WorkflowExecutionDescription,
  foreign: boolean,
): Promise<StoredValue> {
  const payload = await firstArgument(connection, workflowId, runId);
  // Another SDK's numbers are read from the bytes, so that none is rounded.
  if (foreign) return payload?.data ? inputInBytes(payload.data) : undefined;
  return payload && connection.read(payload);
}

/** Starts the id again as a run that is already decided, so that its key gives the dead letter from then on. */
async function collectRun(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
): Promise<string | undefined> {
  const { workflowId, runId, type } = run;
  const events = await eventsOf(connection, workflowId, runId);
  const given = await secondArgument(connection, workflowId, runId);
  const scheduled = lastAttemptIn(events);
  const request = await connection.decode<RunRequest>(scheduled?.input, workflowId, scheduled?.activityId);
  const { key = keyOfRun({ id: workflowId, type }), keyGiven = !given, variant, pinned } = request ?? given ?? {};
  const error = errorOf(events);
  const before =
    (await latestProgressIn(connection, workflowId, events)) ??
    given?.progress ??
    given?.ending?.progress ??
    noProgress();
  const progress = await progressOf(connection, run, before, error);
  const { source, conflictsWith, after, parent, outerRun, undoes, ending: decided } = given ?? {};
  // One that only carries a provider's answer has made no call, and must not become an entry that can be redriven.
  const isAnAnswer = decided?.status === 'failed' && decided.reason === 'contradicted';
  const ending = isAnAnswer ? decided : rejection('terminated', error, progress);
  const origin = { source, conflictsWith, after, parent, outerRun, undoes, held: isAnAnswer ? given?.held : undefined };
  const start: Start = { dogged: FORMAT, key, keyGiven, variant, pinned, labels: labelsOfRun(run), ...origin, ending };
  const input = await inputOf(connection, run, !given);
  await startAgain(connection, run, [input, start], memoOfRun(run) ?? { fingerprints: [contentOf(undefined, input)] });
  // Without a worker this fails within seconds, where waiting for the result would hang.
  await connection.query(workflowId, QUERIES.waiting);
  if (after && !scheduled) return undefined;
  const result = await awaitResult(connection, workflowId);
  return 'failure' in result ? result.failure.deadLetterId : undefined;
}

/** For whoever cannot wait for `collect`. Resolves to whether it has parked the run. */
export async function collectIfUnparked(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
): Promise<boolean> {
  if (!wasCutOff(run) || !(await isUnparkedRun(connection, run))) return false;
  await collectRun(connection, run);
  return true;
}

/** It goes on from what its activity last reported, and parks all that was left then. */
async function collectBatch(connection: TemporalConnection, run: WorkflowExecutionDescription): Promise<undefined> {
  const { workflowId, runId } = run;
  const batch = await ownArgument<Batch>(connection, workflowId, runId);
  const state = await latestBatchState(connection, run);
  const stopped: BatchState = { ...state, stop: 'terminated', isCurrent: false, dueAtMs: undefined };
  await startAgain(connection, run, [{ scheduledAtMs: beganAtMs(run), ...batch, state: stopped }], ownMemo(run));
  return undefined;
}

async function collectShared(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
  by?: string,
): Promise<string> {
  const { workflowId, runId } = run;
  const shared = await ownArgument<Shared>(connection, workflowId, runId);
  const letters = lettersIn(shared);
  // A letter gets its redrive's patch only when that has ended, and `reconcile` must be asked with it.
  for (const { batchId, planned } of await connection.query<SharedRedrive[]>(workflowId, REDRIVES_QUERY)) {
    for (const { index, place, run: redriven, entry } of plannedEventsIn(planned)) {
      const letter = letters[index];
      if (!letter) continue;
      beginRedrive(letter, redriven, entry);
      letter.leftIn = { batchId, place };
    }
  }
  const { marks, causes, ...rest } = ownMemo<SharedMemo>(run);
  for (const [index, mark] of readMarks(marks).entries()) {
    const letter = letters[index];
    if (letter && causeOfMark(mark) !== undefined) reopen(letter, Date.now(), by);
  }
  const memo = {
    ...rest,
    marks: marks.toLowerCase(),
    causes: causes.map((cause) => ({ ...cause, autoRedrive: undefined })),
  };
  const reopened: Shared = { dogged: FORMAT, letters: packLetters(letters), memo, concurrency: shared.concurrency };
  await startAgain(connection, run, [reopened], memo);
  return workflowId;
}

type Collector = (...given: Parameters<typeof collectLetter>) => Promise<string | undefined>;

const COLLECTORS: Record<string, Collector> = {
  [RECOVERY_WORKFLOW]: collectLetter,
  [SHARED_WORKFLOW]: collectShared,
  [BATCH_WORKFLOW]: collectBatch,
};

export async function collect(
  connection: TemporalConnection,
  { by, dryRun }: { by?: string; dryRun?: boolean },
): Promise<Collected[]> {
  const collected: Collected[] = [];
  for (const { kind, id, run } of await gathered(findCutOff(connection))) {
    const park = (): Promise<string | undefined> => (COLLECTORS[run.type] ?? collectRun)(connection, run, by);
    collected.push({ kind, id, deadLetterId: dryRun ? undefined : await park() });
  }
  return collected;
}
