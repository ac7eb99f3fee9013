// What a saga needs of a step's run that a parent cannot get from its child.
import { collectIfUnparked } from '../../client/dead-letters/collect';
import { awaitResult, describe, isOpen, wasCutOff } from '../../client/runs/runs';
import { findRun, runIfKept, statusOfRun } from '../../client/runs/status';
import { cancel } from '../../client/runs/steer';
import { secondArgument } from '../../client/runs/workflow-events';
import { isUnanswered } from '../../core/format/progress';
import type { UndoRun, WorkflowResult } from '../../core/format/stored/activity-contracts';
import type { StoredFailure } from '../../core/format/stored/run';
import { digest, runIdOf } from '../../core/runtime/ids';
import { keepingAlive, notYet, ownWorkflow } from '../current-activity';
import type { WorkerContext } from '../worker-context';
import { BY_THE_SAGA } from './await-step';

/** A cancel that meets an attempt leaves it in doubt, so one that is due sooner than this is let be. */
const LEAST_WAIT_MS = 1000;

/** Cancels the step once it is between calls. One in doubt goes on, since its next attempt may tell what happened. */
export async function stopStep({ connection }: WorkerContext, id: string): Promise<void> {
  const run = await findRun(connection, id);
  if (!isOpen(run)) return;
  const start = await secondArgument(connection, run.workflowId, run.runId);
  // It has only joined this run, and someone else still wants it.
  if (start?.parent?.id !== ownWorkflow().workflowId) return;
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
  const result = await keepingAlive(() => awaitResult(connection, workflowId, runId));
  if ('outcome' in result || !wasCutOff(run)) return result;
  const letter = await describe(connection, `dlq/${workflowId}`);
  return { failure: { deadLetterId: letter?.workflowId, ...result.failure } };
}

/** The id comes from the step's run, so that every saga which has started or joined that run has the same undo. */
export async function undoOf({ connection }: WorkerContext, id: string, undo: string): Promise<UndoRun> {
  const run = await runIfKept(connection, id);
  // A key may be used again after the retention, while its earlier undo is still on record.
  const occasion = digest(run?.raw.workflowExecutionInfo?.firstRunId ?? '', 8);
  const workflowId = runIdOf(undo, `${run?.workflowId ?? id}/${occasion}`);
  return { workflowId, hasBegun: (await describe(connection, workflowId)) !== undefined };
}
