// How a run ends: with its value, a reconciled value, a fallback or a failure.
import { messageOf, recordError, reviveError, toError } from '../format/errors/error-record';
import { forLog } from '../format/errors/own-fields';
import { addAttempt, isUnanswered, lacksItsAnswer, rejection } from '../format/progress';
import type { Deferred, Failure, FailureReason, Progress, RunResult } from '../format/stored/run';
import { encode } from '../format/values/stored-value';
import { endValueOf } from '../operation/answer';
import { validate } from '../operation/input/validate';
import { PendingAnswer } from '../operation/pending';
import { chooseRule } from '../policy/recover';
import { within } from '../runtime/timers';
import { call } from './call-with-context';
import type { Run } from './run';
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

async function close(run: Run, failure: Failure, error: Error): Promise<Failure> {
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

/** Asks `reconcile`, where there is one and a doubt. Throws if it cannot tell. */
export async function reconciled(run: Run, attempt: number): Promise<{ value: unknown } | undefined> {
  const { definition } = run.operation;
  if (!run.progress.inDoubt || !definition.reconcile) return undefined;
  const answer: unknown = await call(run, attempt, 'reconcile', (input, context) =>
    definition.reconcile?.(input, context),
  );
  if (answer === undefined || answer === null) return undefined;
  if (typeof answer === 'object' && 'value' in answer) return answer;
  throw new TypeError('reconcile must return { value } if the operation happened, or undefined if it did not');
}

/** Like `reconciled`, but gives `'unknown'` where it cannot tell. */
export async function tryReconcile(run: Run, attempt: number): Promise<{ value: unknown } | 'not-done' | 'unknown'> {
  if (!run.operation.definition.reconcile) return 'unknown';
  try {
    // A cancelled run's signal has fired, and reconcile must still be able to ask.
    return (await reconciled({ ...run, cancelled: undefined }, attempt)) ?? 'not-done';
  } catch (thrown) {
    run.logger.error(
      { ...logFields(run, attempt), error: recordError(thrown) },
      'reconcile failed; the outcome stays unknown',
    );
    return 'unknown';
  }
}

export async function succeedReconciled(
  run: Run,
  { value }: { value: unknown },
  how: 'reconciled' | 'settled' = 'reconciled',
): Promise<Ending> {
  const { progress } = run;
  const doubted = progress.attempts.findLast(isUnanswered);
  if (doubted) doubted.outcome = how;
  else
    addAttempt(progress, {
      attempt: progress.count + 1,
      startedAt: new Date().toISOString(),
      durationMs: 0,
      outcome: how,
    });
  run.logger.info(logFields(run, progress.count), `${how}: the operation had happened`);
  progress.pending = undefined;
  return succeed(run, value);
}

async function wantsParking(run: Run, error: Error, reason: FailureReason): Promise<boolean> {
  const { deadLetter = true } = run.operation.definition;
  try {
    if (typeof deadLetter !== 'function') return deadLetter;
    const ask = (): boolean | Promise<boolean> => deadLetter(error, { reason, attempts: run.progress.count });
    return Boolean(await within(run.timeoutMs, ask, () => new Error('it took longer than the timeout')));
  } catch (thrown) {
    run.logger.error(
      { ...logFields(run, run.progress.count), error: recordError(thrown) },
      'deadLetter threw, so the run is parked',
    );
    return true;
  }
}

/** Ends a run whose input the schema refuses. An earlier schema may have let an attempt through, and it may have acted. */
export async function rejectInput(run: Run, error: Error): Promise<Ending> {
  const answer = await tryReconcile(run, run.progress.count);
  if (typeof answer === 'object') return succeedReconciled(run, answer);
  return rejection('invalid-input', recordError(error), run.progress);
}

/** No attempt follows: reconcile, then recover, then decide whether to park. */
export async function giveUp(run: Run, reason: FailureReason, error: Error): Promise<Ending> {
  const { operation, progress, logger } = run;
  const attempt = progress.count;
  const answer = await tryReconcile(run, attempt);
  if (typeof answer === 'object') return succeedReconciled(run, answer);
  // A fallback may charge through another provider, so it must not run beside a call whose answer is yet to come.
  const reconcileFailed =
    progress.inDoubt === true && answer === 'unknown' && operation.definition.reconcile !== undefined;
  const mayYetBePaid = reconcileFailed || lacksItsAnswer(progress);
  const needsAPerson = mayYetBePaid || reason === 'key-expired' || reason === 'expired' || !run.input.wasAccepted;
  const failure: Failure = {
    status: 'failed',
    reason,
    error: recordError(error, { stack: true, fields: true }),
    park: needsAPerson || (await wantsParking(run, error, reason)),
    progress,
  };
  // A recover rule is written for an input that fits the schema.
  const mayRecover = reason !== 'cancelled' && reason !== 'expired' && run.input.wasAccepted && !mayYetBePaid;
  const rule = mayRecover ? chooseRule(operation.definition.recover ?? [], error) : undefined;
  if (!rule) return close(run, failure, error);
  try {
    const value = await call(run, attempt, 'the recover rule', (input, context) =>
      rule.recover(error as never, input, context),
    );
    if (value instanceof PendingAnswer)
      throw new TypeError(
        'only run may return context.pending(); a fallback that is answered later needs an operation',
      );
    Object.assign(failure, {
      value: run.storesNoValue ? undefined : encode(value, 'the fallback'),
      status: 'recovered',
    });
    logger.info({ ...logFields(run, attempt), error: recordError(error) }, 'recovered with a fallback');
  } catch (thrown) {
    Object.assign(failure, {
      reason: 'recover-failed',
      error: { ...recordError(thrown, { stack: true, fields: true }), cause: recordError(error, { fields: true }) },
    });
    logger.error({ ...logFields(run, attempt), error: forLog(failure.error) }, 'the recover rule failed');
  }
  return close(run, failure, error);
}

/** The last error, made again from the record so that it still meets the recover rule chosen for it. */
export function lastError({ operation, progress }: Run): Error | undefined {
  const record = progress.attempts.at(-1)?.error;
  const rules = operation.definition.recover ?? [];
  // A deploy may have moved the rules, so the place counts only while the name there still fits.
  const rule = [rules[progress.recoverIndex ?? -1], ...rules].find(
    (each) => each && each.errorClass.name === progress.recoverClass,
  );
  return record && reviveError(record, rule?.errorClass.prototype as object | undefined);
}

export function cancellationError(last?: Error): Error {
  return Object.assign(new DOMException('the run was cancelled', 'AbortError'), { cause: last });
}

/** The ending as Temporal keeps it. Where the run was not to store its value, there is none. */
export function resultOf(ending: Ending): RunResult {
  return ending.status === 'done' ? { status: 'succeeded', progress: ending.progress } : ending;
}
