// What a saga needs of a step's run that a parent cannot get from its child.
import type { WorkflowExecutionDescription } from '@temporalio/client';
import type { TemporalConnection } from '../../client/connection/connection';
import { collectIfUnparked } from '../../client/dead-letters/collect';
import { readLetter } from '../../client/dead-letters/read';
import { awaitResult, describe, isOpen, joins, memoOfRun, wasCutOff } from '../../client/runs/runs';
import { findRun, runIfKept, statusOfRun } from '../../client/runs/status';
import { cancel } from '../../client/runs/steer';
import { firstArgument, secondArgument } from '../../client/runs/workflow-events';
import { currentInputOf } from '../../core/dead-letter/already-applied';
import { recordError } from '../../core/format/errors/error-record';
import { KeyConflictError } from '../../core/format/errors/public-errors';
import { isUnanswered } from '../../core/format/progress';
import type { WorkflowResult } from '../../core/format/stored/activity-contracts';
import type { StoredFailure } from '../../core/format/stored/run';
import type { GuardedStep, UndoRun } from '../../core/format/stored/saga';
import { digest, runIdOf } from '../../core/runtime/ids';
import { keepingAlive, notYet, ownWorkflow } from '../current-activity';
import type { WorkerContext } from '../worker-context';

export const BY_THE_SAGA = 'its saga';

/** A cancel that meets an attempt leaves it in doubt, so one that is due sooner than this is let be. */
const LEAST_WAIT_MS = 1000;

/** Cancels the step once it is between calls. One in doubt goes on, since its next attempt may tell what happened. */
export async function stopStep({ connection }: WorkerContext, id: string, sagaId?: string | null): Promise<void> {
  const run = await findRun(connection, id);
  if (!isOpen(run)) return;
  const start = await secondArgument(connection, run.workflowId, run.runId);
  // It has only joined this run, and someone else still wants it.
  if (start?.parent?.id !== (sagaId ?? ownWorkflow().workflowId)) return;
  const { state, attempts, nextAttemptAt } = await statusOfRun(connection, run);
  const isDueSoon = nextAttemptAt !== undefined && Date.parse(nextAttemptAt) < Date.now() + LEAST_WAIT_MS;
  if (state !== 'waiting' || isDueSoon || attempts.some(isUnanswered))
    throw notYet('StillCalling', `${id} has a call that has not ended`);
  await cancel(connection, run.workflowId, { by: BY_THE_SAGA, note: 'it is being undone', discard: true });
}

/** One that was terminated may have acted, so it is parked in doubt, as `collect` would do. */
export async function endOfStep(
  { connection }: WorkerContext,
  id: string,
  cutOff?: StoredFailure,
): Promise<WorkflowResult> {
  const run = await findRun(connection, id);
  if (isOpen(run)) throw notYet('StillRunning', `${id} has not ended`);
  await keepingAlive(() => collectIfUnparked(connection, run));
  const { workflowId, runId } = await findRun(connection, run.workflowId);
  // A person may have redriven it by now. The saga must hear that from the dead letter, which knows of any patch.
  const redriveOf = cutOff && (await secondArgument(connection, workflowId, runId))?.redriveOf;
  if (redriveOf) return { failure: { ...cutOff, deadLetterId: redriveOf } };
  const result = await keepingAlive(() => awaitResult(connection, workflowId, runId)).catch(
    (error: unknown): WorkflowResult => {
      if (!(error instanceof KeyConflictError)) throw error;
      return { failure: { reason: 'conflict', error: recordError(error), attempts: [] } };
    },
  );
  if ('outcome' in result || !wasCutOff(run)) return result;
  const letter = await describe(connection, `dlq/${workflowId}`);
  return { failure: { deadLetterId: letter?.workflowId, ...result.failure } };
}

/** A redrive may have patched the input, a start replaced it, or the saga joined a run whose `content` alone is the same. */
async function inputOfRun(
  connection: TemporalConnection,
  { workflowId, runId }: WorkflowExecutionDescription,
): Promise<UndoRun['ranWith']> {
  const start = await secondArgument(connection, workflowId, runId);
  const isAsThisSagaGaveIt = start?.parent?.id === ownWorkflow().workflowId && !start.replacements;
  if (isAsThisSagaGaveIt) return undefined;
  const payload = await firstArgument(connection, workflowId, runId);
  const input = payload && connection.read(payload);
  // In an earlier release, a run that only recorded a large value left its input with the dead letter.
  return {
    input: input == null && start?.redriveOf ? currentInputOf(await readLetter(connection, start.redriveOf)) : input,
  };
}

/** The id comes from the step's run, so that every saga which has started or joined that run has the same undo. */
export async function undoOf({ connection }: WorkerContext, id: string, undo: string): Promise<UndoRun> {
  const run = await runIfKept(connection, id);
  // A key may be used again after the retention, while its earlier undo is still on record.
  const occasion = digest(run?.raw.workflowExecutionInfo?.firstRunId ?? '', 8);
  const key = `${run?.workflowId ?? id}/${occasion}`;
  const workflowId = runIdOf(undo, key);
  const [begun, ranWith] = await Promise.all([describe(connection, workflowId), run && inputOfRun(connection, run)]);
  return { workflowId, key, hasBegun: begun !== undefined, ranWith };
}

/** An undo that was stored with no mark is known by its parent, which stood in for it under the undo's id. */
export async function undoneBy({ connection }: WorkerContext, id: string): Promise<string | undefined> {
  const run = await describe(connection, id);
  const parentId = run?.parentExecution?.workflowId ?? '';
  const [, ofParent] = (parentId.startsWith(`${run?.type}/`) && /^[^/]+\/(.+\/[0-9a-f]{8})$/s.exec(parentId)) || [];
  return memoOfRun(run)?.undoes ?? ofParent;
}

/** A run that holds the step's key with other content is someone else's. */
export async function hasBegun({ connection, operations }: WorkerContext, step: GuardedStep): Promise<boolean> {
  const { name, workflowId, memo } = step;
  const run = await describe(connection, workflowId);
  if (!run) return false;
  const isItsOwn =
    memo.keyOpen === true || (await secondArgument(connection, workflowId, run.runId))?.parent?.id === step.sagaId;
  return isItsOwn || joins(connection, run, memo.fingerprints[0] ?? '', operations.get(name));
}
