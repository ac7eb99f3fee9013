import type { WorkflowExecutionDescription } from '@temporalio/client';
import { FOR_ITS_START, FOR_THE_ANSWER, forAWorkerOn } from '../../core/format/progress';
import type { RunStatus } from '../../core/format/status';
import { BATCH_WORKFLOW, type BatchMemo, type BatchState } from '../../core/format/stored/batch';
import { QUERIES, type Waiting } from '../../core/format/stored/run';
import { decode } from '../../core/format/values/stored-value';
import { NoWorkerError, type TemporalConnection } from '../connection/connection';
import { latestBatchState } from './batches';
import { awaitResult, describe, isOpen, memoOfRun, ownMemo, pendingOf } from './runs';
import { eventsOf, forwardTargetOf } from './workflow-events';

/**
 * No run has this id, or it has ended and the action needs an open one.
 *
 * @example
 * if (error instanceof RunNotFoundError) response.sendStatus(404);
 */
export class RunNotFoundError extends Error {
  override readonly name = 'RunNotFoundError';
}

const WAITING_TIMEOUT_MS = 3000;
const FIRST_EVENTS = 100;

const RANDOM_KEY = /\/[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$|\/inner-[0-9a-f]{32}$/;

/** A start by name, or from another SDK, makes a workflow that goes on to start or join its key's run. */
async function runBehind(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
): Promise<WorkflowExecutionDescription> {
  const memo = memoOfRun(run);
  const mayStandIn = !memo || memo.keyOpen || RANDOM_KEY.test(run.workflowId);
  if (!mayStandIn || run.raw.pendingActivities?.length) return run;
  const target = await forwardTargetOf(connection, run.workflowId, run.runId);
  const real = target?.memo && (await describe(connection, target.workflowId));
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
  throw new RunNotFoundError(`no run has the id ${id}; a run's id is <operation>/<key>`);
}

/** Temporal's start delay is still holding it back. `retryNow` and `cancel` end that, but leave its execution time. */
export async function isDelayed(connection: TemporalConnection, run: WorkflowExecutionDescription): Promise<boolean> {
  if ((run.executionTime?.getTime() ?? 0) <= run.startTime.getTime()) return false;
  const events = await eventsOf(connection, run.workflowId, run.runId, FIRST_EVENTS);
  return !events.some((event) => event.workflowTaskScheduledEventAttributes);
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

async function openStatus(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
): Promise<Pick<RunStatus, 'state' | 'attempts' | 'nextAttemptAt' | 'waitingFor' | 'pending'>> {
  const pending = await pendingOf(connection, run);
  if (run.status.name === 'PAUSED') {
    return { state: 'waiting', attempts: pending?.progress?.attempts ?? [], waitingFor: 'its workflow to be unpaused' };
  }
  if (!pending && (await isDelayed(connection, run)))
    return {
      state: 'waiting',
      attempts: [],
      nextAttemptAt: run.executionTime?.toISOString(),
      waitingFor: FOR_ITS_START,
    };
  let waiting: Waiting | undefined;
  if (!pending?.progress) {
    waiting = await connection
      .query<Waiting>(run.workflowId, QUERIES.waiting, { timeoutMs: WAITING_TIMEOUT_MS })
      .catch((error: unknown) => {
        if (!(error instanceof NoWorkerError)) throw error;
        // A query waits for the workflow task under way, and a fast start's first attempt is in that.
        const isInATask = Boolean(run.raw.pendingWorkflowTask?.startedTime);
        return { why: isInATask ? '' : forAWorkerOn(run.taskQueue), attempts: [] };
      });
  }
  const isPending = !pending && waiting?.attempts.at(-1)?.outcome === 'pending';
  if (waiting && isPending) {
    const { attempts, pending: waits } = waiting;
    const shown = waits && { data: decode(waits.data), until: new Date(waits.untilMs).toISOString() };
    return { state: 'pending', attempts, waitingFor: FOR_THE_ANSWER, pending: shown };
  }
  const dueAtMs = pending ? pending.dueAtMs : waiting?.untilMs;
  return {
    state: pending?.running || (!pending && !waiting?.why) ? 'running' : 'waiting',
    attempts: pending?.progress?.attempts ?? waiting?.attempts ?? [],
    nextAttemptAt: dueAtMs === undefined ? undefined : new Date(dueAtMs).toISOString(),
    waitingFor: waiting?.why || undefined,
  };
}

export async function statusOf(connection: TemporalConnection, given: string): Promise<RunStatus> {
  return statusOfRun(connection, await findRun(connection, given));
}

export async function statusOfRun(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
): Promise<RunStatus> {
  if (run.type === BATCH_WORKFLOW) return batchStatus(connection, run);
  const id = run.workflowId;
  const base = { id, operation: run.type, url: connection.uiLink(id, run.runId) };
  if (isOpen(run)) return { ...base, ...(await openStatus(connection, run)) };
  const result = await awaitResult(connection, id, run.runId);
  if ('failure' in result) {
    const { record: _record, ...failure } = result.failure;
    return { ...base, state: 'failed', ...failure };
  }
  const { status, value, givenAs: _givenAs, calls: _calls, ...rest } = result.outcome;
  return { ...base, state: status, value: decode(value), ...rest };
}
