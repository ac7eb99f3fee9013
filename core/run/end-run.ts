// How a run ends, and how it ends well: with its own value, or one that `reconcile` or `settle` has brought.
import { messageOf, toError } from '../format/errors/error-record';
import { addAttempt, isUnanswered, rejection } from '../format/progress';
import type { Deferred, Failure, Progress, RunResult } from '../format/stored/run';
import { endValueOf } from '../operation/answer';
import { validate } from '../operation/input/validate';
import { recordAnswer } from './record-attempts';
import { type Run, temporalNowMs } from './run';
import { hasListeners, logFields, tellListeners } from './tell-listeners';

/** An inline success never crosses Temporal, so its value stays as `run` returned it. */
export interface InlineSuccess {
  status: 'done';
  value: unknown;
  progress: Progress;
}

export type Ending = RunResult | InlineSuccess;

/** What follows an occurrence: the run has ended, or it waits. */
export type Step = Ending | Deferred | { status: 'retry'; waitMs: number; error: Error };

export async function close(run: Run, failure: Failure, error: Error): Promise<Failure> {
  const { status, reason, progress } = failure;
  for (const observer of run.observers) observer.run(run.operation.name, status);
  await tellListeners(run, 'onClose', progress.count, { status, reason, error });
  return failure;
}

/** The operation has happened. From here on nothing may throw, or it would be run again. */
export function succeed(run: Run, value: unknown): InlineSuccess | Promise<Ending> {
  const { operation, progress } = run;
  if (!(run.inline || run.storesNoValue) || operation.definition.output || hasListeners(run))
    return checkAndSucceed(run, value);
  for (const observer of run.observers) observer.run(operation.name, 'succeeded');
  return { status: 'done', value, progress };
}

async function checkAndSucceed(run: Run, returned: unknown): Promise<Ending> {
  const { operation, progress } = run;
  const { output } = operation.definition;
  let value = returned;
  let ending: Ending;
  try {
    if (output) value = await validate(output, returned, 'result');
    ending =
      run.inline || run.storesNoValue
        ? { status: 'done', value, progress }
        : { status: 'succeeded', ...endValueOf(returned, value, 'result'), progress };
  } catch (error) {
    const message = `${operation.name} succeeded, but its ${messageOf(error)}`;
    return close(run, rejection('invalid-result', { type: 'InvalidResultError', message }, progress), toError(error));
  }
  for (const observer of run.observers) observer.run(operation.name, 'succeeded');
  if (hasListeners(run)) {
    await tellListeners(run, 'onSuccess', progress.count, { value });
    await tellListeners(run, 'onClose', progress.count, { status: 'succeeded' });
  }
  return ending;
}

export async function succeedReconciled(
  run: Run,
  { value }: { value: unknown },
  how: 'reconciled' | 'settled' = 'reconciled',
): Promise<Ending> {
  const { progress } = run;
  const doubted = progress.attempts.findLast(isUnanswered);
  if (doubted) {
    recordAnswer(run, doubted, { from: how === 'settled' ? 'settle' : 'reconcile', is: 'succeeded' });
    doubted.outcome = how;
  } else {
    const startedAt = new Date(temporalNowMs(run)).toISOString();
    addAttempt(progress, { attempt: progress.count + 1, startedAt, durationMs: 0, outcome: how });
  }
  run.logger.info(logFields(run, progress.count), `${how}: the operation had happened`);
  progress.pending = undefined;
  progress.stopped = undefined;
  return succeed(run, value);
}

/** The ending as Temporal keeps it. Where the run was not to store its value, there is none. */
export function resultOf(ending: Ending): RunResult {
  return ending.status === 'done' ? { status: 'succeeded', progress: ending.progress } : ending;
}
