import type { WorkflowExecutionDescription } from '@temporalio/client';
import { BATCH_QUERY, BATCH_WORKFLOW, type BatchMemo, type BatchState } from '../core/format/stored-batch';
import { QUERIES, SIGNALS, type Waiting } from '../core/format/stored-run';
import type { RunStatus } from '../core/format/status';
import { decode } from '../core/format/stored-value';
import { eventsOf, forwardTargetOf } from './history';
import { type TemporalConnection, NoWorkerError } from './connection';
import { describe, isOpen, memoOfRun, pendingOf, awaitResult } from './runs';

/** No run has this id, or it has ended and the action needs an open one. */
export class RunNotFoundError extends Error {
  override readonly name = 'RunNotFoundError';
}

const WAITING_TIMEOUT_MS = 3000;
const FIRST_EVENTS = 100;

const RANDOM_KEY = /\/[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;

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

async function find(connection: TemporalConnection, id: string): Promise<WorkflowExecutionDescription> {
  const run = await describe(connection, id);
  if (run?.type === BATCH_WORKFLOW) return run;
  if (run && !run.type.startsWith('dogged.')) return runBehind(connection, run);
  throw new RunNotFoundError(`no run has the id ${id}; a run's id is <operation>/<key>`);
}

/** Temporal's start delay is still holding it back. `retryNow` and `cancel` end that, but leave its execution time. */
async function isDelayed(connection: TemporalConnection, run: WorkflowExecutionDescription): Promise<boolean> {
  if ((run.executionTime?.getTime() ?? 0) <= run.startTime.getTime()) return false;
  const events = await eventsOf(connection, run.workflowId, run.runId, FIRST_EVENTS);
  return !events.some((event) => event.workflowTaskScheduledEventAttributes);
}

async function batchStatus(connection: TemporalConnection, run: WorkflowExecutionDescription): Promise<RunStatus> {
  const { workflowId: id, runId } = run;
  const pending = await pendingOf<BatchState>(connection, run);
  const asked = (): Promise<BatchState | undefined> =>
    connection
      .query<BatchState>(id, BATCH_QUERY, { timeoutMs: WAITING_TIMEOUT_MS })
      .catch((error: unknown) => (error instanceof NoWorkerError ? undefined : Promise.reject(error)));
  const known = pending?.progress ?? (await asked());
  const { operation, events: count } = run.memo?.dogged as BatchMemo;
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
  const waitingFor = known ? why : `a worker on the task queue "${run.taskQueue}"`;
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
): Promise<Pick<RunStatus, 'state' | 'attempts' | 'nextAttemptAt' | 'waitingFor'>> {
  const pending = await pendingOf(connection, run);
  if (run.status.name === 'PAUSED') {
    return { state: 'waiting', attempts: pending?.progress?.attempts ?? [], waitingFor: 'its workflow to be unpaused' };
  }
  if (!pending && (await isDelayed(connection, run)))
    return { state: 'waiting', attempts: [], nextAttemptAt: run.executionTime?.toISOString(), waitingFor: 'its start' };
  let waiting: Waiting | undefined;
  if (!pending?.progress) {
    waiting = await connection
      .query<Waiting>(run.workflowId, QUERIES.waiting, { timeoutMs: WAITING_TIMEOUT_MS })
      .catch((error: unknown) => {
        if (error instanceof NoWorkerError)
          return { why: `a worker on the task queue "${run.taskQueue}"`, attempts: [] };
        throw error;
      });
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
  const run = await find(connection, given);
  if (run.type === BATCH_WORKFLOW) return batchStatus(connection, run);
  const id = run.workflowId;
  const base = { id, operation: run.type, url: connection.uiLink(id, run.runId) };
  if (isOpen(run)) return { ...base, ...(await openStatus(connection, run)) };
  const result = await awaitResult(connection, id, run.runId);
  if ('failure' in result) return { ...base, state: 'failed', ...result.failure };
  const { status, value, attempts, deadLetterId } = result.outcome;
  return { ...base, state: status, value: decode(value), attempts, deadLetterId };
}

/** A plain signal does not end a start delay, and this kind does. The id is taken, so it can start nothing new. */
async function startNow(
  connection: TemporalConnection,
  { type, workflowId, taskQueue }: WorkflowExecutionDescription,
): Promise<void> {
  const options = {
    workflowId,
    taskQueue,
    signal: SIGNALS.retryNow,
    signalArgs: [],
    workflowIdReusePolicy: 'REJECT_DUPLICATE' as const,
  };
  await connection.call(({ workflow }) => workflow.signalWithStart(type, options));
}

export async function steer(connection: TemporalConnection, id: string, action: 'cancel' | 'retry-now'): Promise<void> {
  const run = await find(connection, id);
  if (!isOpen(run)) throw new RunNotFoundError(`${id} has already ended`);
  if (action === 'retry-now' && (await isDelayed(connection, run))) return startNow(connection, run);
  const handle = connection.temporal.workflow.getHandle(run.workflowId);
  await connection.call<unknown>(() => (action === 'cancel' ? handle.cancel() : handle.signal(SIGNALS.retryNow)));
}
