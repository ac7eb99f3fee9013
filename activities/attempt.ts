import { setMaxListeners } from 'node:events';
import { Context } from '@temporalio/activity';
import { ApplicationFailure } from '@temporalio/common';
import { WorkerLostError } from '../core/policy/error-classes';
import { attemptOnce } from '../core/attempt/attempt-once';
import { recordLost } from '../core/attempt/record-attempts';
import { unknownOperation, withoutLostSuccess } from '../core/format/progress';
import { recordError } from '../core/format/error-record';
import { afterFailedParse, type Step } from '../core/attempt/failed-attempt';
import { clip, jsonBytes } from '../core/format/limits';
import type { Run } from '../core/attempt/run';
import type { ErrorRecord, Failure, Deferred, Progress, RunRequest, Success } from '../core/format/stored-run';
import { keepingAlive, ownQueueOf, runOf, type WorkerContext } from './worker-context';
import { aloneIfSuspect, restOfWait } from './lost-worker';
import { afterReset } from './reset';

const UNKNOWN_HERE_WAIT_MS = 2000;
/** Workflow code of an earlier release does not move the run, and would otherwise ask again at once. */
const MOVE_WAIT_MS = 200;
/** Temporal drops the details of a retried failure that is over 4 KB. This leaves room for the rest of it. */
const DETAILS_BYTES = 2400;

function thrown(
  error: ErrorRecord,
  options: { details: unknown[]; nonRetryable?: true; nextRetryDelay?: number },
): ApplicationFailure {
  const failure = ApplicationFailure.create({ type: error.type, message: clip(error.message, 500), ...options });
  failure.stack = error.stack ?? '';
  return failure;
}

function final(failure: Failure): ApplicationFailure {
  return thrown(failure.error, { details: [failure], nonRetryable: true });
}

/** If an operator closes the activity its heartbeat details are lost, so the failure carries what fits of them. */
function retried(progress: Progress, cause: Error, waitMs: number): ApplicationFailure {
  const last = progress.attempts.at(-1);
  const earlier: Progress = {
    ...progress,
    checkpoint: undefined,
    cursors: undefined,
    attempts: progress.attempts.slice(0, -1),
  };
  while (earlier.attempts.length > 0 && jsonBytes([last, earlier]) > DETAILS_BYTES) earlier.attempts.pop();
  const error = recordError(cause, { stack: true });
  // Temporal reads a delay of 0 as the end of the retries.
  const options = { details: [last, earlier], nextRetryDelay: Math.max(1, waitMs) };
  return thrown({ ...error, stack: clip(error.stack ?? '', 700) }, options);
}

export function cancellation(): AbortSignal {
  const context = Context.current();
  const controller = new AbortController();
  // Every call of a batch may listen to it.
  setMaxListeners(0, controller.signal);
  context.cancellationSignal.addEventListener('abort', () => {
    const asked = context.cancellationDetails?.cancelRequested;
    controller.abort(asked ? new DOMException('the run was cancelled', 'AbortError') : new WorkerLostError());
  });
  return controller.signal;
}

/** In a rolling deploy an old worker may get the task. It hands the run back, and no attempt is spent. */
function handBack(worker: WorkerContext, { operation, progress }: RunRequest, begun: number): Deferred {
  progress.unknownSinceMs ??= Date.now();
  if (begun > progress.count) progress.inDoubt = true;
  if (Date.now() - progress.unknownSinceMs > worker.unknownOperationGraceMs) {
    throw final(
      unknownOperation(operation, worker.connection.settings.taskQueue, worker.unknownOperationGraceMs, progress),
    );
  }
  return { status: 'held', waitMs: UNKNOWN_HERE_WAIT_MS, why: `a worker that knows ${operation}`, progress, begun };
}

async function nextStep(run: Run, begun: number): Promise<Step> {
  const startedMs = Date.now();
  let unparsed: { error: unknown } | undefined;
  try {
    // A deploy may have changed the schema since the run began.
    await run.input.peek();
  } catch (error) {
    unparsed = { error };
  }
  const lost = await recordLost(run, begun);
  if (unparsed) return afterFailedParse(run, unparsed.error, startedMs);
  return (lost && restOfWait(run, lost)) ?? aloneIfSuspect(run, () => attemptOnce(run));
}

/** One attempt. Temporal retries it; heartbeat details carry the record from each attempt to the next. */
export async function attempt(worker: WorkerContext, given: RunRequest): Promise<Success | Deferred> {
  const { info, heartbeat } = Context.current();
  const progress = withoutLostSuccess((info.heartbeatDetails as Progress | undefined) ?? given.progress);
  const request = { ...given, progress };
  const begun = Math.max(given.begun ?? 0, given.progress.count) + info.attempt - 1;
  const operation = worker.operations.get(request.operation);
  if (!operation) return handBack(worker, request, begun);
  progress.unknownSinceMs = undefined;
  // A first attempt that was lost has left no record of when it began, and maxElapsed counts from then.
  if (begun > progress.count) progress.startedAtMs ??= info.scheduledTimestampMs;

  const inherited = await afterReset(worker.connection, request);
  if (inherited) return { status: 'held', waitMs: 0, why: '', progress: withoutLostSuccess(inherited), begun };

  const run = runOf(worker, operation, request, { cancelled: cancellation(), checkpointed: () => heartbeat(progress) });
  // The run began before the operation had a `concurrency`, and must not wait for its turn in another's slot.
  const taskQueue = ownQueueOf(worker, operation);
  if (run.slots?.isFull && info.taskQueue !== taskQueue)
    return { status: 'held', waitMs: MOVE_WAIT_MS, why: 'a free slot', progress, begun, taskQueue };
  const step = await keepingAlive(() => nextStep(run, begun), progress);
  if (step.status === 'retry') {
    heartbeat(progress);
    throw retried(progress, step.error, step.waitMs);
  }
  if (step.status === 'failed' || step.status === 'recovered') throw final(step);
  return step as Success | Deferred;
}
