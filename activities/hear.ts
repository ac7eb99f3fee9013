import { withoutLostSuccess } from '../core/format/progress';
import type { Answer, Deferred, RunRequest, RunResult } from '../core/format/stored/run';
import { advance, attemptDue, occurrenceOf } from '../core/run/advance';
import { resultOf } from '../core/run/end-run';
import { keepingAlive, lossOf } from './current-activity';
import { notKnownHere } from './unknown-operation';
import { runOf, type WorkerContext } from './worker-context';

// A run hears the provider's answer, or asks for it.

export async function hear(worker: WorkerContext, request: RunRequest, answer?: Answer): Promise<RunResult | Deferred> {
  const operation = worker.operations.get(request.operation);
  if (!operation) throw notKnownHere(request.operation);
  const progress = withoutLostSuccess(request.progress);
  const run = runOf(worker, operation, { ...request, progress });
  const { lost } = lossOf((request.begun ?? 0) - progress.count, request);
  const step = await keepingAlive(() => (answer ? advance(run, occurrenceOf(answer, lost)) : attemptDue(run)));
  if (step.status === 'retry') return { status: 'held', waitMs: step.waitMs, why: 'its next attempt', progress };
  return step.status === 'held' ? step : resultOf(step);
}
