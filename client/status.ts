import type { WorkflowExecutionDescription } from '@temporalio/client';
import { QUERIES, SIGNALS, type Waiting } from '../core/format/stored-run';
import type { RunStatus } from '../core/format/status';
import { decode } from '../core/format/stored-value';
import { forwardTargetOf } from './history';
import { type TemporalConnection, NoWorkerError } from './connection';
import { describe, isOpen, memoOfRun, pendingOf, awaitResult } from './runs';

/** No run has this id, or it has ended and the action needs an open one. */
export class RunNotFoundError extends Error {
  override readonly name = 'RunNotFoundError';
}

const WAITING_TIMEOUT_MS = 3000;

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
  if (run && !run.type.startsWith('dogged.')) return runBehind(connection, run);
  throw new RunNotFoundError(`no run has the id ${id}; a run's id is <operation>/<key>`);
}

async function openStatus(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
): Promise<Pick<RunStatus, 'state' | 'attempts' | 'nextAttemptAt' | 'waitingFor'>> {
  const pending = await pendingOf(connection, run);
  if (run.status.name === 'PAUSED') {
    return { state: 'waiting', attempts: pending?.progress?.attempts ?? [], waitingFor: 'its workflow to be unpaused' };
  }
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
  const id = run.workflowId;
  const base = { id, operation: run.type, url: connection.uiLink(id, run.runId) };
  if (isOpen(run)) return { ...base, ...(await openStatus(connection, run)) };
  const result = await awaitResult(connection, id, run.runId);
  if ('failure' in result) return { ...base, state: 'failed', ...result.failure };
  const { status, value, attempts, deadLetterId } = result.outcome;
  return { ...base, state: status, value: decode(value), attempts, deadLetterId };
}

export async function steer(connection: TemporalConnection, id: string, action: 'cancel' | 'retry-now'): Promise<void> {
  const run = await find(connection, id);
  if (!isOpen(run)) throw new RunNotFoundError(`${id} has already ended`);
  const handle = connection.temporal.workflow.getHandle(run.workflowId);
  await connection.call<unknown>(() => (action === 'cancel' ? handle.cancel() : handle.signal(SIGNALS.retryNow)));
}
