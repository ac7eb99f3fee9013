import { Context } from '@temporalio/activity';
import { ApplicationFailure } from '@temporalio/common';
import { WorkerLostError } from '../policy/error-classes';
import { attemptOnce, recordLost } from '../operation/attempt';
import { rejection, unknownOperation } from '../operation/attempts';
import { giveUp, lastError } from '../operation/ending';
import { recordError } from '../operation/error-record';
import { clip } from '../operation/limits';
import type { Ending, ErrorRecord, Failure, Held, Progress, RunRequest, Success } from '../operation/shapes';
import { readInput } from '../operation/validate';
import { type Host, keepingAlive, runOf } from './host';

const UNKNOWN_HERE_WAIT_MS = 2000;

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

/** A success that reached a heartbeat but never the workflow is an attempt whose answer was lost. */
function withoutLostSuccess(progress: Progress): Progress {
  const last = progress.attempts.at(-1);
  if (!last || last.error) return progress;
  return { ...progress, count: last.attempt - 1, attempts: progress.attempts.slice(0, -1), inDoubt: true };
}

function cancellation(): AbortSignal {
  const context = Context.current();
  const controller = new AbortController();
  context.cancellationSignal.addEventListener('abort', () => {
    const asked = context.cancellationDetails?.cancelRequested;
    controller.abort(asked ? new DOMException('the run was cancelled', 'AbortError') : new WorkerLostError());
  });
  return controller.signal;
}

/** In a rolling deploy an old worker may get the task. It hands the run back, and no attempt is spent. */
function handBack(host: Host, { operation, progress }: RunRequest, begun: number): Held {
  progress.unknownSinceMs ??= Date.now();
  if (begun > progress.count) progress.inDoubt = true;
  if (Date.now() - progress.unknownSinceMs > host.unknownOperationGraceMs) {
    throw final(unknownOperation(operation, host.link.settings.taskQueue, host.unknownOperationGraceMs, progress));
  }
  return { status: 'held', waitMs: UNKNOWN_HERE_WAIT_MS, why: `a worker that knows ${operation}`, progress, begun };
}

/** One attempt. Temporal retries it; heartbeat details carry the record from each attempt to the next. */
export async function attempt(host: Host, given: RunRequest): Promise<Success | Held> {
  const { info, heartbeat } = Context.current();
  const progress = withoutLostSuccess((info.heartbeatDetails as Progress | undefined) ?? given.progress);
  const request = { ...given, progress };
  const begun = Math.max(given.begun ?? 0, given.progress.count) + info.attempt - 1;
  const operation = host.operations.get(request.operation);
  if (!operation) return handBack(host, request, begun);
  progress.unknownSinceMs = undefined;

  const run = runOf(host, operation, request, { cancelled: cancellation(), checkpointed: () => heartbeat(progress) });
  const step = await keepingAlive(async () => {
    await recordLost(run, begun);
    // A deploy may have changed the schema since the run began.
    const unfit = await readInput(operation, request.input).then(() => undefined, recordError);
    return unfit ? rejection('invalid-input', unfit, progress) : attemptOnce(run);
  }, progress);

  if (step.status === 'retry') {
    heartbeat(progress);
    const error = recordError(step.error, { stack: true });
    // Temporal reads a delay of 0 as the end of the retries.
    const options = { details: [progress.attempts.at(-1)], nextRetryDelay: Math.max(1, step.waitMs) };
    throw thrown({ ...error, stack: clip(error.stack ?? '', 1000) }, options);
  }
  if (step.status === 'failed' || step.status === 'recovered') throw final(step);
  return step as Success | Held;
}

/** Ends a run whose last attempt was lost with its worker, or that was cancelled between attempts. */
export async function conclude(host: Host, given: RunRequest, reason: 'exhausted' | 'cancelled'): Promise<Ending> {
  const request = { ...given, progress: withoutLostSuccess(given.progress) };
  const { progress, begun = 0 } = request;
  const operation = host.operations.get(request.operation);
  const cancelled = new DOMException('the run was cancelled', 'AbortError');
  if (!operation) {
    if (begun > progress.count) progress.inDoubt = true;
    return rejection(reason, recordError(reason === 'cancelled' ? cancelled : new WorkerLostError()), progress);
  }
  const run = runOf(host, operation, request);
  return keepingAlive(async () => {
    const error = (await recordLost(run, begun)) ?? lastError(run);
    if (reason === 'cancelled') Object.assign(cancelled, { cause: error });
    return (await giveUp(run, reason, reason === 'cancelled' ? cancelled : (error ?? new WorkerLostError()))) as Ending;
  });
}
