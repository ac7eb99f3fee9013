// Ends a run whose attempt activity could not: its last attempt was lost, or it was cancelled or closed from outside.
import { Context } from '@temporalio/activity';
import { WorkerLostError } from '../core/policy/error-classes';
import { lastAttemptActivity } from '../client/history';
import { recordLost } from '../core/attempt/record-attempts';
import { addAttempt, rejection, withoutLostSuccess } from '../core/format/progress';
import { giveUp, lastError, succeedReconciled } from '../core/attempt/end-run';
import { recordError } from '../core/format/error-record';
import type { RunResult, FailureReason, RunRequest } from '../core/format/stored-run';
import { decode } from '../core/format/stored-value';
import { type WorkerContext, keepingAlive, runOf } from './worker-context';
import { afterReset } from './reset';

const REASONS = {
  exhausted: 'exhausted',
  'timed-out': 'deadline',
  failed: 'terminated',
  completed: 'terminated',
} as const;

/** Only history knows how many calls the closed activity began, and what the earlier ones reported. */
async function withClosedActivity({ connection }: WorkerContext, request: RunRequest): Promise<RunRequest> {
  const { workflowId, runId } = Context.current().info.workflowExecution as { workflowId: string; runId: string };
  const closed = await lastAttemptActivity(connection, workflowId, runId);
  let { progress } = request;
  if (closed.lastAttempt && closed.lastAttempt.attempt > progress.count) {
    progress = { ...progress, ...closed.progress, checkpoint: progress.checkpoint };
    addAttempt(progress, closed.lastAttempt);
  }
  return { ...request, progress, begun: (request.begun ?? 0) + closed.begun };
}

function finalError({ interruption }: RunRequest, reason: FailureReason, last: Error | undefined): Error {
  if (reason === 'cancelled')
    return Object.assign(new DOMException('the run was cancelled', 'AbortError'), { cause: last });
  if (last) return last;
  if (interruption?.how === 'timed-out')
    return new DOMException('the workflow timed out before any attempt', 'TimeoutError');
  return interruption?.how === 'failed' ? failedFromOutside(interruption.message) : new WorkerLostError();
}

function failedFromOutside(message: string): Error {
  const error = new Error(`its activity was failed from outside Dogged: ${message || 'no reason was given'}`);
  return Object.assign(error, { name: 'ActivityFailedError' });
}

export async function conclude(
  worker: WorkerContext,
  given: RunRequest,
  asked: 'exhausted' | 'cancelled',
): Promise<RunResult> {
  const { interruption } = given;
  const known = interruption ? await withClosedActivity(worker, given) : given;
  const progress = withoutLostSuccess((await afterReset(worker.connection, known)) ?? known.progress);
  const request = { ...known, progress };
  const { begun = 0 } = request;
  const reason = interruption && asked !== 'cancelled' ? REASONS[interruption.how] : asked;
  const operation = worker.operations.get(request.operation);
  if (!operation) {
    if (begun > progress.count || interruption?.how === 'completed') progress.inDoubt = true;
    return rejection(reason, recordError(finalError(request, reason, undefined)), progress);
  }
  const run = runOf(worker, operation, request);
  return keepingAlive(async () => {
    // Where the schema now refuses the input, reconcile gets it as the attempts did.
    await (async () => run.input.peek())().catch(() => undefined);
    if (interruption?.how === 'completed') {
      // The operator vouches for it, as reconcile would.
      await recordLost(run, begun, () => new Error('its activity was completed from outside Dogged'));
      return (await succeedReconciled(run, { value: decode(interruption.value) })) as RunResult;
    }
    const cutOff = interruption?.how === 'failed' ? (): Error => failedFromOutside(interruption.message) : undefined;
    const last = (await recordLost(run, begun, cutOff)) ?? lastError(run);
    return (await giveUp(run, reason, finalError(request, reason, last))) as RunResult;
  });
}
