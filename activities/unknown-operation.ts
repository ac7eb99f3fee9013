// In a rolling deploy an old worker may be given an operation that it does not know. It spends no attempt on it.
import { unknownOperation } from '../core/format/progress';
import type { Deferred, Failure, Progress } from '../core/format/stored/run';
import { notYet } from './current-activity';
import type { WorkerContext } from './worker-context';

export const UNKNOWN_HERE_WAIT_MS = 2000;

/** Hands the run back, or ends it once no worker has known the operation for `graceMs`. */
export function handBack(
  worker: WorkerContext,
  operation: string,
  progress: Progress,
  graceMs = worker.unknownOperationGraceMs,
): Deferred | Failure {
  progress.unknownSinceMs ??= Date.now();
  if (Date.now() - progress.unknownSinceMs >= graceMs)
    return unknownOperation(operation, worker.connection.settings.taskQueue, worker.unknownOperationGraceMs, progress);
  return { status: 'held', waitMs: UNKNOWN_HERE_WAIT_MS, why: `a worker that knows ${operation}`, progress };
}

/** The activity is offered again, perhaps to a worker that has been deployed since. */
export function notKnownHere(operation: string): Error {
  return notYet('UnknownOperationError', `this worker does not know the operation ${operation}`);
}
