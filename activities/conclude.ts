// Ends a run whose attempt activity could not: its last attempt was lost, or it was cancelled or closed from outside.
import { recordError } from '../core/format/errors/error-record';
import { rejection } from '../core/format/progress';
import type { Deferred, Interruption, RunRequest, RunResult } from '../core/format/stored/run';
import { decode } from '../core/format/values/stored-value';
import { putInDoubt } from '../core/life/calls';
import { WorkerLostError } from '../core/policy/error-classes';
import type { Occurrence } from '../core/run/advance';
import { cancellationError } from '../core/run/give-up';
import { withAllThatWasBegun } from './begun';
import { advanceWithNoCall } from './hear';
import type { WorkerContext } from './worker-context';

const REASONS = {
  exhausted: 'exhausted',
  'timed-out': 'deadline',
  failed: 'terminated',
  completed: 'terminated',
} as const;

function errorOf(interruption: Interruption | undefined): Error {
  if (interruption?.how === 'timed-out')
    return new DOMException('the workflow timed out before any attempt', 'TimeoutError');
  if (interruption?.how === 'completed') return new Error('its activity was completed from outside Dogged');
  if (interruption?.how !== 'failed') return new WorkerLostError();
  const error = new Error(
    `its activity was failed from outside Dogged: ${interruption.message || 'no reason was given'}`,
  );
  return Object.assign(error, { name: 'ActivityFailedError' });
}

export async function conclude(
  worker: WorkerContext,
  given: RunRequest,
  asked: 'exhausted' | 'cancelled',
): Promise<RunResult | Deferred> {
  const { interruption } = given;
  const { request: known, lost } = await withAllThatWasBegun(worker, given);
  const { progress } = known;
  const reason = interruption && asked !== 'cancelled' ? REASONS[interruption.how] : asked;
  const error = errorOf(interruption);
  const operation = worker.operations.get(known.operation);
  if (!operation) {
    if (lost.attempts > 0 || interruption?.how === 'completed') putInDoubt(progress, lost.sinceMs, worker.clock.nowMs);
    return rejection(reason, recordError(reason === 'cancelled' ? cancellationError() : error), progress);
  }
  if (interruption?.how === 'completed' || interruption?.how === 'failed') lost.cutOffBy = error;
  const occurrence: Occurrence =
    interruption?.how === 'completed'
      ? { type: 'answered', value: decode(interruption.value), lost }
      : { type: 'stopped', reason, lost, ifNoError: error };
  return advanceWithNoCall(worker, operation, known, occurrence);
}
