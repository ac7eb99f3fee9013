// A run's first attempt, made in the local activity that prepares it. A worker that dies in a local activity leaves no
// record of it, so the attempt is made only in the very first workflow task, and any repeat of that task is a doubt.
import { Context } from '@temporalio/activity';
import { eventsOf } from '../client/runs/workflow-events';
import { noProgress } from '../core/format/progress';
import type { PrepareRequest, FastStart, Prepared } from '../core/format/stored/activity-contracts';
import type { RunRequest, Progress } from '../core/format/stored/run';
import { jsonBytes } from '../core/format/values/limits';
import { putInDoubt } from '../core/life/calls';
import type { Operation } from '../core/operation/operation';
import { attemptDue } from '../core/run/advance';
import { resultOf } from '../core/run/end-run';
import { ownWorkflow } from './current-activity';
import { ownRun } from './owner';
import { prepare } from './prepare';
import type { WorkerContext } from './worker-context';

/** Temporal's number for a task that it threw away because a signal met it as it closed the workflow. */
const MET_BY_A_SIGNAL = 1;
/** What the schema has added to the input shares one payload with the attempt's result. */
const LARGEST_PREPARED_BYTES = 256 * 1024;

/** Whether the attempt may have been made before; and if so, whether its loss is to count as an attempt. */
async function earlierTry(
  { connection }: WorkerContext,
  task: NonNullable<PrepareRequest['fast']>['task'],
): Promise<'none' | 'lost' | 'free'> {
  if (task === 'reset') return 'free';
  if (task === 'again' || Context.current().info.attempt > 1) return 'lost';
  if (task === 'first') return 'none';
  const { workflowId, runId } = ownWorkflow();
  const events = await eventsOf(connection, workflowId, runId);
  const failures = events.flatMap((event) => event.workflowTaskFailedEventAttributes ?? []);
  // Such a task may well have ended with a success, which another call under the same key brings back.
  if (failures.some(({ cause }) => cause === MET_BY_A_SIGNAL)) return 'free';
  return failures.length > 0 || events.some((event) => event.workflowTaskTimedOutEventAttributes) ? 'lost' : 'none';
}

async function attemptHere(worker: WorkerContext, operation: Operation, request: RunRequest): Promise<FastStart> {
  const releases = [worker.slots.hold(), worker.fastStarts.hold()];
  try {
    const step = await attemptDue(ownRun(worker, operation, request));
    const { progress } = request;
    if (step.status === 'retry') return { progress, notBeforeMs: worker.clock.nowMs + step.waitMs };
    if (step.status !== 'held') return { progress: noProgress(), ending: resultOf(step) };
    // Whatever else held it back before its call, the usual activity meets again.
    return { progress, notBeforeMs: progress.attempts.length > 0 ? worker.clock.nowMs + step.waitMs : undefined };
  } finally {
    for (const release of releases) release();
  }
}

/** The doubt is looked for whatever this worker's definition says, since the lost worker's may have differed. */
export async function prepareFast(worker: WorkerContext, request: PrepareRequest): Promise<Prepared> {
  const { fast, input, progress = noProgress() } = request;
  if (!fast) return prepare(worker, request);
  const earlier = await earlierTry(worker, fast.task);
  if (earlier !== 'none') {
    const doubted: Progress = { ...progress, runningSinceMs: fast.startedAtMs };
    putInDoubt(doubted, fast.startedAtMs, fast.startedAtMs);
    const begun = earlier === 'lost' ? 1 : undefined;
    return { ...(await prepare(worker, { ...request, progress: doubted })), fast: { progress: doubted, begun } };
  }
  const prepared = await prepare(worker, request);
  const operation = worker.operations.get(request.operation);
  const hasRoom = !worker.fastStarts.isFull && !worker.slots.isFull && jsonBytes(prepared) <= LARGEST_PREPARED_BYTES;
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
