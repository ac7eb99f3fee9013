import type { WorkflowExecutionDescription } from '@temporalio/client';
import { QUERIES, SIGNALS, type Waiting } from '../operation/shapes';
import type { RunStatus } from '../operation/status';
import { decode } from '../operation/wire';
import { type Link, NoWorkerError } from './link';
import { describe, isOpen, pendingOf, settle } from './runs';

/** No run has this id, or it has ended and the action needs an open one. */
export class RunNotFoundError extends Error {
  override readonly name = 'RunNotFoundError';
}

const WAITING_TIMEOUT_MS = 3000;

async function find(link: Link, id: string): Promise<WorkflowExecutionDescription> {
  const run = await describe(link, id);
  if (run && !run.type.startsWith('dogged.')) return run;
  throw new RunNotFoundError(`no run has the id ${id}; a run's id is <operation>/<key>`);
}

async function openStatus(
  link: Link,
  run: WorkflowExecutionDescription,
): Promise<Pick<RunStatus, 'state' | 'attempts' | 'nextAttemptAt' | 'waitingFor'>> {
  const pending = await pendingOf(link, run);
  let waiting: Waiting | undefined;
  if (!pending?.progress) {
    waiting = await link.query<Waiting>(run.workflowId, QUERIES.waiting, WAITING_TIMEOUT_MS).catch((error: unknown) => {
      if (error instanceof NoWorkerError) return { why: `a worker on the task queue "${run.taskQueue}"`, attempts: [] };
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

export async function statusOf(link: Link, id: string): Promise<RunStatus> {
  const run = await find(link, id);
  const base = { id, operation: run.type, url: link.uiLink(id, run.runId) };
  if (isOpen(run)) return { ...base, ...(await openStatus(link, run)) };
  const settled = await settle(link, id, run.runId);
  if ('failure' in settled) return { ...base, state: 'failed', ...settled.failure };
  const { status, value, attempts, deadLetterId } = settled.outcome;
  return { ...base, state: status, value: decode(value), attempts, deadLetterId };
}

export async function steer(link: Link, id: string, action: 'cancel' | 'retry-now'): Promise<void> {
  const run = await find(link, id);
  if (!isOpen(run)) throw new RunNotFoundError(`${id} has already ended`);
  const handle = link.temporal.workflow.getHandle(id);
  await link.call<unknown>(() => (action === 'cancel' ? handle.cancel() : handle.signal(SIGNALS.retryNow)));
}
