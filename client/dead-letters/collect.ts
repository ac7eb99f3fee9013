// No code runs in a workflow that is terminated or has timed out. This finds those, and parks them from their history.
import { WorkflowExecutionAlreadyStartedError, type WorkflowExecutionDescription } from '@temporalio/client';
import { addAttempt, noProgress, rejection, withoutLostSuccess } from '../../core/format/progress';
import { addAudit, addDoubt, memoOf } from '../../core/format/dead-letter-state';
import type { Letter } from '../../core/format/stored-dead-letter';
import { clip } from '../../core/format/limits';
import { inputInBytes } from '../../core/dead-letter/patch';
import {
  type ErrorRecord,
  FORMAT,
  type Progress,
  QUERIES,
  RECOVERY_WORKFLOW,
  type RunRequest,
  type Start,
  type StoredValue,
} from '../../core/format/stored-run';
import type { Payload } from '@temporalio/common';
import { packLetters, unpackLetters } from '../../core/dead-letter/shared-letters';
import { causeOfMark, readMarks } from '../../core/format/shared-marks';
import {
  type Batch,
  BATCH_QUERY,
  BATCH_WORKFLOW,
  type BatchState,
  SHARED_WORKFLOW,
  type SharedMemo,
} from '../../core/format/stored-batch';
import { sharedArgument } from './shared';
import { contentOf } from '../../core/operation/validate';
import { eventsOf, firstArgument, type HistoryEvent, secondArgument } from '../history';
import { quoted } from './memos';
import type { TemporalConnection } from '../connection';
import { describe, isOpen, memoOfRun, pendingOf, awaitResult, wasCutOff } from '../runs';

/** A run or dead letter that was terminated or timed out. */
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

const PAGE_SIZE = 1000;

function attemptsIn(events: HistoryEvent[]): NonNullable<HistoryEvent['activityTaskScheduledEventAttributes']>[] {
  const scheduled = events.flatMap((event) => event.activityTaskScheduledEventAttributes ?? []);
  return scheduled.filter(({ activityType }) => activityType?.name === 'dogged.attempt');
}

/** The task queue may also have users' own workflows, and those that only stand in for a run. */
async function isUnparkedRun(connection: TemporalConnection, run: WorkflowExecutionDescription): Promise<boolean> {
  const { workflowId, runId, type } = run;
  const events = await eventsOf(connection, workflowId, runId);
  if (events.some((event) => event.startChildWorkflowExecutionInitiatedEventAttributes)) return false;
  const ranNothing = !events.some((event) => event.workflowTaskCompletedEventAttributes);
  const isOurs = memoOfRun(run) ?? (attemptsIn(events).length > 0 || (ranNothing && workflowId.startsWith(`${type}/`)));
  if (!isOurs) return false;
  // A redrive that is cut off is parked again by its own dead letter.
  if ((await secondArgument(connection, workflowId, runId))?.redriveOf) return false;
  const letter = await describe(connection, `dlq/${workflowId}`);
  return !letter || (!isOpen(letter) && letter.startTime < run.startTime);
}

/** Those of this task queue that are the latest of their id. It needs no worker. */
export async function* findCutOff(connection: TemporalConnection): AsyncGenerator<CutOff> {
  const { namespace, taskQueue } = connection.settings;
  const query = `TaskQueue = ${quoted(taskQueue)} AND (ExecutionStatus = 'Terminated' OR ExecutionStatus = 'TimedOut')`;
  let nextPageToken: Uint8Array | undefined;
  do {
    const page = await connection.call((temporal) =>
      temporal.workflowService.listWorkflowExecutions({ namespace, query, pageSize: PAGE_SIZE, nextPageToken }),
    );
    for (const { execution } of page.executions) {
      const run = await describe(connection, execution?.workflowId ?? '');
      if (!run || run.runId !== execution?.runId || !wasCutOff(run)) continue;
      if (run.type === BATCH_WORKFLOW && !run.parentExecution) yield { kind: 'run', id: run.workflowId, run };
      else if (run.type === RECOVERY_WORKFLOW || run.type === SHARED_WORKFLOW)
        yield { kind: 'dead letter', id: run.workflowId, run };
      else if (!run.type.startsWith('dogged.') && (await isUnparkedRun(connection, run)))
        yield { kind: 'run', id: run.workflowId, run };
    }
    nextPageToken = page.nextPageToken;
  } while (nextPageToken?.length);
}

/** Only an id whose last run did not succeed can be used again, so two people who collect at once start one workflow. */
async function startAgain(
  connection: TemporalConnection,
  { type, workflowId, runId }: WorkflowExecutionDescription,
  args: unknown[],
  memo: object,
): Promise<void> {
  const { taskQueue } = connection.settings;
  if ((await describe(connection, workflowId))?.runId !== runId) return;
  try {
    await connection.call((temporal) =>
      temporal.workflow.start(type, {
        workflowId,
        taskQueue,
        args,
        memo: { dogged: memo },
        workflowIdReusePolicy: 'ALLOW_DUPLICATE_FAILED_ONLY',
      }),
    );
  } catch (error) {
    if (!(error instanceof WorkflowExecutionAlreadyStartedError)) throw error;
  }
}

/** A closed workflow still answers a query, so its whole state can be carried into a new one. */
async function collectLetter(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
  by?: string,
): Promise<string> {
  const letter = await connection.query<Letter>(run.workflowId, QUERIES.letter);
  if (letter.state === 'redriving' || letter.state === 'parked') {
    const at = new Date().toISOString();
    addDoubt(letter, letter, Date.parse(letter.parkedAt));
    addAudit(letter, { at, action: 'parked', by, note: 'collected, after its workflow had been terminated' });
    // Its redrive may have gone on without it, and the checks before the next one look at that run.
    Object.assign(letter, { state: 'parked', autoRedrive: undefined });
  }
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
  if (pending && before.count + pending.begun > progress.count) {
    const startedAt = new Date(progress.runningSinceMs ?? run.closeTime ?? Date.now()).toISOString();
    addAttempt(progress, { attempt: progress.count + 1, startedAt, durationMs: 0, error, outcome: 'unknown' });
  }
  return { ...progress, startedAtMs: progress.startedAtMs ?? run.startTime.getTime(), inDoubt: true };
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
  const scheduled = attemptsIn(events).at(-1);
  const request = await connection.decode<RunRequest>(
    scheduled?.input?.payloads?.[0],
    workflowId,
    scheduled?.activityId ?? '',
  );
  const keyInId = workflowId.startsWith(`${type}/`) ? workflowId.slice(type.length + 1) : workflowId;
  const { key = keyInId, keyGiven = !given, variant, pinned } = request ?? given ?? {};
  const error = errorOf(events);
  const progress = await progressOf(
    connection,
    run,
    request?.progress ?? given?.progress ?? given?.ending?.progress ?? noProgress(),
    error,
  );
  const { source, conflictsWith, after } = given ?? {};
  const ending = rejection('terminated', error, progress);
  const start: Start = { dogged: FORMAT, key, keyGiven, variant, pinned, source, conflictsWith, after, ending };
  const input = await inputOf(connection, run, !given);
  await startAgain(connection, run, [input, start], memoOfRun(run) ?? { fingerprints: [contentOf(undefined, input)] });
  // Without a worker this fails within seconds, where waiting for the result would hang.
  await connection.query(workflowId, QUERIES.waiting);
  if (after && !scheduled) return undefined;
  const result = await awaitResult(connection, workflowId);
  return 'failure' in result ? result.failure.deadLetterId : undefined;
}

/** It goes on from what its activity last reported, and parks all that was left then. */
async function collectBatch(connection: TemporalConnection, run: WorkflowExecutionDescription): Promise<undefined> {
  const { workflowId, runId } = run;
  const batch = connection.read<Batch>((await firstArgument(connection, workflowId, runId)) as Payload);
  const reported = (await pendingOf<BatchState>(connection, run))?.progress;
  const state = reported ?? (await connection.query<BatchState>(workflowId, BATCH_QUERY));
  await startAgain(
    connection,
    run,
    [{ ...batch, state: { ...state, stop: 'terminated', dueAtMs: undefined } }],
    run.memo?.dogged as object,
  );
  return undefined;
}

async function collectShared(connection: TemporalConnection, run: WorkflowExecutionDescription): Promise<string> {
  const shared = await sharedArgument(connection, run.workflowId, run.runId);
  const letters = unpackLetters(shared.letters);
  const memo = run.memo?.dogged as SharedMemo;
  for (const [index, mark] of readMarks(memo.marks).entries()) {
    const letter = letters[index];
    if (letter && causeOfMark(mark) !== undefined) addDoubt(letter, letter, Date.parse(letter.parkedAt));
  }
  const parked = { ...memo, marks: memo.marks.toLowerCase() };
  await startAgain(
    connection,
    run,
    [{ ...shared, letters: packLetters(letters), memo: parked, queue: [], reply: undefined }],
    parked,
  );
  return run.workflowId;
}

const COLLECTORS: Record<
  string,
  (connection: TemporalConnection, run: WorkflowExecutionDescription, by?: string) => Promise<string | undefined>
> = {
  [RECOVERY_WORKFLOW]: collectLetter,
  [SHARED_WORKFLOW]: collectShared,
  [BATCH_WORKFLOW]: collectBatch,
};

export async function collect(
  connection: TemporalConnection,
  { by, dryRun }: { by?: string; dryRun?: boolean },
): Promise<Collected[]> {
  const found: CutOff[] = [];
  for await (const each of findCutOff(connection)) found.push(each);
  const collected: Collected[] = [];
  for (const { kind, id, run } of found) {
    const park = (): Promise<string | undefined> => (COLLECTORS[run.type] ?? collectRun)(connection, run, by);
    collected.push({ kind, id, deadLetterId: dryRun ? undefined : await park() });
  }
  return collected;
}
