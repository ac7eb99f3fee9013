import { isErased } from '../client/runs/marks';
import { describe, isOpen } from '../client/runs/runs';
import { deliver } from '../client/runs/settle';
import { SettleConflictError } from '../core/format/errors/public-errors';
import type { UnusedAnswer, Answer } from '../core/format/stored/answers';
import type { Deferred, Progress, RunRequest, RunResult } from '../core/format/stored/run';
import { parsedValueOf } from '../core/operation/answer';
import type { Operation } from '../core/operation/operation';
import { advance, attemptDue, type Occurrence, occurrenceOf } from '../core/run/advance';
import { resultOf, type Step } from '../core/run/end-run';
import { runIdOf } from '../core/runtime/ids';
import { withAllThatWasBegun } from './begun';
import { keepingAlive, lastHeartbeat, notYet } from './current-activity';
import { ownRun } from './owner';
import { notKnownHere } from './unknown-operation';
import type { WorkerContext } from './worker-context';

// What a run is told between two attempts: the provider's answer, or that another input wants its key.

/** For an activity that makes no attempt. If it is lost once its fallback may have begun, its retry goes on from there. */
export async function advanceWithNoCall(
  worker: WorkerContext,
  operation: Operation,
  request: RunRequest,
  occurrence?: Occurrence,
): Promise<RunResult | Deferred> {
  const reported = lastHeartbeat<Progress>();
  const isRecovering = reported?.stopped?.isRecovering === true;
  const progress = isRecovering ? reported : request.progress;
  const run = ownRun(worker, operation, { ...request, progress });
  const work = (): Promise<Step> => (occurrence && !isRecovering ? advance(run, occurrence) : attemptDue(run));
  const step = await keepingAlive(work, () => progress);
  if (step.status === 'retry') return { status: 'held', waitMs: step.waitMs, why: 'its next attempt', progress };
  return step.status === 'held' ? step : resultOf(step);
}

function knownOperation({ operations }: WorkerContext, { operation: name }: RunRequest): Operation {
  const operation = operations.get(name);
  if (!operation) throw notKnownHere(name);
  return operation;
}

export async function hear(worker: WorkerContext, given: RunRequest, answer?: Answer): Promise<RunResult | Deferred> {
  const operation = knownOperation(worker, given);
  // No call follows an answer or a poll before the attempt activity has looked for a reset.
  const { request, lost } = await withAllThatWasBegun(worker, given, { looksForAReset: false });
  return advanceWithNoCall(worker, operation, request, answer && occurrenceOf(answer, lost));
}

export async function weighTakeover(worker: WorkerContext, given: RunRequest): Promise<RunResult | Deferred> {
  const operation = knownOperation(worker, given);
  const { request, lost } = await withAllThatWasBegun(worker, given);
  return advanceWithNoCall(worker, operation, request, { type: 'takeover', lost });
}

/** A refusal means that the answer has been parked, which is all that there is to do. */
export async function passOn({ connection, operations }: WorkerContext, unused: UnusedAnswer): Promise<void> {
  const { operation: name, key, answer, after } = unused;
  if (after && isOpen(await describe(connection, after.workflowId, { runId: after.runId })))
    throw notYet('StillRunning', `${after.workflowId} has not closed`);
  const parsed =
    'error' in answer ? undefined : await parsedValueOf(operations.get(name), answer.value).catch(() => answer.value);
  await keepingAlive(() => deliver(connection, { name, key }, { answer, parsed })).catch(async (error: unknown) => {
    if (error instanceof SettleConflictError) return;
    if (!isErased(await describe(connection, runIdOf(name, key)))) throw error;
  });
}
