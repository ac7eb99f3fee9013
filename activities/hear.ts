import type { Answer, Deferred, Progress, RunRequest, RunResult } from '../core/format/stored/run';
import { withoutLostSuccess } from '../core/life/calls';
import type { Operation } from '../core/operation/operation';
import { advance, attemptDue, type Occurrence, occurrenceOf } from '../core/run/advance';
import { resultOf, type Step } from '../core/run/end-run';
import { keepingAlive, lastHeartbeat, lossOf } from './current-activity';
import { ownRun } from './owner';
import { notKnownHere } from './unknown-operation';
import type { WorkerContext } from './worker-context';

// A run hears the provider's answer, or asks for it.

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

export function hear(worker: WorkerContext, request: RunRequest, answer?: Answer): Promise<RunResult | Deferred> {
  const operation = worker.operations.get(request.operation);
  if (!operation) throw notKnownHere(request.operation);
  const progress = withoutLostSuccess(request.progress);
  const { lost } = lossOf((request.begun ?? 0) - progress.count, request);
  return advanceWithNoCall(worker, operation, { ...request, progress }, answer && occurrenceOf(answer, lost));
}
