import { QueryNotRegisteredError, type WorkflowExecutionDescription } from '@temporalio/client';
import { forAWorkerOn } from '../../core/format/progress';
import type { RunStatus } from '../../core/format/status';
import { BATCH_WORKFLOW, type BatchMemo, type BatchState } from '../../core/format/stored/batch';
import { shownLabels } from '../../core/format/stored/labels';
import { decode } from '../../core/format/values/stored-value';
import { fairnessKeyOf } from '../../core/operation/input/labels';
import { NoWorkerError, type TemporalConnection } from '../connection/connection';
import { pausesOn } from '../pauses/watch';
import { latestBatchState } from './batches';
import { isErased, labelsOfRun } from './marks';
import { recordInHistory, type Standing, standingOfOpenRun, WAITING_TIMEOUT_MS } from './open-status';
import { awaitResult, describe, isOpen, memoOfRun, ownMemo, pendingOf, wasCutOff } from './runs';
import { isUsersWorkflow, standingOfWorkflow } from './users-workflows';
import { forwardTargetOf } from './workflow-events';

/**
 * No run has this id, or it has ended and the action needs an open one.
 *
 * @example
 * if (error instanceof RunNotFoundError) response.sendStatus(404);
 */
export class RunNotFoundError extends Error {
  override readonly name = 'RunNotFoundError';
}

const RANDOM_KEY = /\/[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$|\/inner-[0-9a-f]{32}$/;

/** A start by name, or from another SDK, makes a workflow that goes on to start or join its key's run. This gives that run. */
export async function targetOfStandIn(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
): ReturnType<typeof forwardTargetOf> {
  const memo = memoOfRun(run);
  const mayStandIn = !memo || memo.keyOpen || RANDOM_KEY.test(run.workflowId);
  if (!mayStandIn || run.raw.pendingActivities?.length) return undefined;
  const target = await forwardTargetOf(connection, run.workflowId, run.runId);
  // A run also starts a child to pass an answer on, and that one has no memo.
  return target?.memo && target;
}

async function runBehind(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
): Promise<WorkflowExecutionDescription> {
  const target = await targetOfStandIn(connection, run);
  const real = target && (await describe(connection, target.workflowId));
  if (!real || real.type !== run.type || real.taskQueue !== run.taskQueue) return run;
  // With other content it is a conflict, and that run is someone else's.
  const fingerprints = memoOfRun(real)?.fingerprints;
  return fingerprints?.includes(target.memo?.fingerprints[0] ?? '') ? real : run;
}

export async function runIfKept(
  connection: TemporalConnection,
  id: string,
): Promise<WorkflowExecutionDescription | undefined> {
  const run = await describe(connection, id);
  if (run?.type === BATCH_WORKFLOW) return run;
  return run && !run.type.startsWith('dogged.') ? runBehind(connection, run) : undefined;
}

export async function findRun(connection: TemporalConnection, id: string): Promise<WorkflowExecutionDescription> {
  const run = await runIfKept(connection, id);
  if (run) return run;
  throw await noSuchRun(connection, id);
}

export async function noSuchRun(connection: TemporalConnection, id: string): Promise<RunNotFoundError> {
  const wasErased = isErased(await describe(connection, id));
  return new RunNotFoundError(
    wasErased ? `${id} has been erased` : `no run has the id ${id}; a run's id is <operation>/<key>`,
  );
}

async function batchStatus(connection: TemporalConnection, run: WorkflowExecutionDescription): Promise<RunStatus> {
  const { workflowId: id, runId } = run;
  const pending = await pendingOf<BatchState>(connection, run);
  const known = await latestBatchState(connection, run, WAITING_TIMEOUT_MS).catch((error: unknown) =>
    error instanceof NoWorkerError ? undefined : Promise.reject(error),
  );
  const { operation, events: count } = ownMemo<BatchMemo>(run);
  const { left = count, succeeded = 0, failed = 0, causes = [], why, spent = 0 } = known ?? {};
  const base = {
    id,
    operation,
    attempts: [],
    events: { left, succeeded, failed, causes, attempts: spent },
    url: connection.uiLink(id, runId),
  };
  if (!isOpen(run)) return { ...base, state: failed + left > 0 ? 'failed' : 'succeeded' };
  if (pending?.running) return { ...base, state: 'running' };
  const dueAtMs = pending?.dueAtMs ?? known?.dueAtMs;
  const waitingFor = known ? why : forAWorkerOn(run.taskQueue);
  return {
    ...base,
    state: 'waiting',
    waitingFor,
    nextAttemptAt: dueAtMs ? new Date(dueAtMs).toISOString() : undefined,
  };
}

async function standingOfEndedRun(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
): Promise<Standing> {
  const result = await awaitResult(connection, run.workflowId, run.runId);
  if ('outcome' in result) {
    const { status, value, givenAs: _givenAs, calls: _calls, ...rest } = result.outcome;
    return { state: status, value: decode(value), ...rest };
  }
  const { record: _record, ...failure } = result.failure;
  if (!wasCutOff(run) || failure.attempts.length > 0) return { state: 'failed', ...failure };
  const { progress, isWhole } = await recordInHistory(connection, run);
  const missing = isWhole
    ? undefined
    : 'Its latest attempts cannot be read, since it was cut off. A call may have been made.';
  return { state: 'failed', ...failure, attempts: progress?.attempts ?? [], missing };
}

async function standingOf(connection: TemporalConnection, run: WorkflowExecutionDescription): Promise<Standing> {
  if (await isUsersWorkflow(connection, run)) return standingOfWorkflow(connection, run);
  if (!isOpen(run)) return standingOfEndedRun(connection, run);
  // History cannot yet tell a workflow that has had no step, and is in a task, from a run.
  return standingOfOpenRun(connection, run).catch((error: unknown) =>
    error instanceof QueryNotRegisteredError && !memoOfRun(run)
      ? standingOfWorkflow(connection, run)
      : Promise.reject(error),
  );
}

export async function statusOf(connection: TemporalConnection, given: string): Promise<RunStatus> {
  return statusOfRun(connection, await findRun(connection, given));
}

export async function statusOfRun(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
): Promise<RunStatus> {
  const { workflowId: id, runId, type } = run;
  const status =
    type === BATCH_WORKFLOW
      ? await batchStatus(connection, run)
      : {
          id,
          operation: type,
          ...shownLabels(labelsOfRun(run)),
          url: connection.uiLink(id, runId),
          ...(await standingOf(connection, run)),
        };
  const pause =
    isOpen(run) && !status.isWorkflow
      ? await pausesOn(connection).read(status.operation, fairnessKeyOf(labelsOfRun(run)?.tenant))
      : undefined;
  return pause ? { ...status, pause } : status;
}
