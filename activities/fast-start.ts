// A run's first attempt, made in the local activity that prepares it. A worker that dies in a local activity leaves no
// record of it, so the attempt is made only in the very first workflow task, and any repeat of that task is a doubt.
import { Context } from '@temporalio/activity';
import { eventsOf } from '../client/runs/workflow-events';
import { noProgress } from '../core/format/progress';
import type { PrepareRequest, FastStart, Prepared } from '../core/format/stored/activity-contracts';
import type { RunRequest, Progress } from '../core/format/stored/run';
import type { Operation } from '../core/operation/operation';
import { attemptDue } from '../core/run/advance';
import { resultOf } from '../core/run/end-run';
import { ownWorkflow } from './current-activity';
import { prepare } from './prepare';
import { runOf, type WorkerContext } from './worker-context';

async function mayHaveRun(
  { connection }: WorkerContext,
  task: NonNullable<PrepareRequest['fast']>['task'],
): Promise<boolean> {
  if (task === 'again' || task === 'reset' || Context.current().info.attempt > 1) return true;
  if (task === 'first') return false;
  const { workflowId, runId } = ownWorkflow();
  const events = await eventsOf(connection, workflowId, runId);
  return events.some((event) => event.workflowTaskTimedOutEventAttributes ?? event.workflowTaskFailedEventAttributes);
}

async function attemptHere(worker: WorkerContext, operation: Operation, request: RunRequest): Promise<FastStart> {
  const releases = [worker.slots.hold(), worker.fastStarts.hold()];
  try {
    const step = await attemptDue(runOf(worker, operation, request));
    const { progress } = request;
    if (step.status === 'retry') return { progress, notBeforeMs: Date.now() + step.waitMs };
    if (step.status !== 'held') return { progress: noProgress(), ending: resultOf(step) };
    // Whatever else held it back before its call, the usual activity meets again.
    return { progress, notBeforeMs: progress.attempts.length > 0 ? Date.now() + step.waitMs : undefined };
  } finally {
    for (const release of releases) release();
  }
}

/** The doubt is looked for whatever this worker's definition says, since the lost worker's may have differed. */
export async function prepareFast(worker: WorkerContext, request: PrepareRequest): Promise<Prepared> {
  const { fast, input, progress = noProgress() } = request;
  if (!fast) return prepare(worker, request);
  if (await mayHaveRun(worker, fast.task)) {
    const doubted: Progress = {
      ...progress,
      inDoubt: true,
      doubtSinceMs: fast.startedAtMs,
      runningSinceMs: fast.startedAtMs,
    };
    // A reset spends no attempt, here as for any run.
    const begun = fast.task === 'reset' ? undefined : 1;
    return { ...(await prepare(worker, { ...request, progress: doubted })), fast: { progress: doubted, begun } };
  }
  const prepared = await prepare(worker, request);
  const operation = worker.operations.get(request.operation);
  const hasRoom = !worker.fastStarts.isFull && !worker.slots.isFull;
  if (fast.task !== 'first' || !('plan' in prepared) || !operation?.definition.fastStart || !hasRoom) return prepared;
  const run = {
    ...prepared.identity,
    operation: operation.name,
    input,
    source: fast.source,
    plan: prepared.plan,
    progress,
  };
  return { ...prepared, fast: await attemptHere(worker, operation, run) };
}
