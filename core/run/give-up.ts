// How a run ends once no attempt follows: with a value that `reconcile` finds, a fallback or a failure.
import { recordError, reviveError } from '../format/errors/error-record';
import { forLog } from '../format/errors/own-fields';
import { rejection } from '../format/progress';
import { callsOf } from '../format/stored/read-calls';
import type { ErrorRecord, Failure, FailureReason, Progress } from '../format/stored/run';
import { encode } from '../format/values/stored-value';
import { showDoubtInAttempts } from '../life/calls';
import type { Operation } from '../operation/operation';
import { PendingAnswer } from '../operation/pending';
import { chooseRule } from '../policy/recover';
import { within } from '../runtime/timers';
import { foundPending } from './become-pending';
import { call } from './call-with-context';
import { type Advice, tryToConsult, waitForReconcile } from './consult';
import { close, type Step, succeedReconciled } from './end-run';
import { noteRuleFor } from './record-attempts';
import { type Run, temporalNowMs } from './run';
import { logFields } from './tell-listeners';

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
export async function rejectInput(run: Run, error: Error): Promise<Step> {
  const advice = await tryToConsult(run, 'discard');
  if (advice.is === 'found') return succeedReconciled(run, advice);
  if (advice.is === 'pending') return foundPending(run, advice.answer);
  return rejection('invalid-input', recordError(error), run.progress);
}

type Rule = NonNullable<Operation['definition']['recover']>[number];

function ruleFor({ operation, input }: Run, reason: FailureReason, error: Error): Rule | undefined {
  // A recover rule is written for an input that fits the schema.
  const mayRecover = reason !== 'cancelled' && reason !== 'expired' && input.wasAccepted;
  return mayRecover ? chooseRule(operation.definition.recover ?? [], error) : undefined;
}

/** A run that someone has stopped, or whose workflow is about to time out, is parked in doubt instead. */
function hasTimeToWait(run: Run, reason: FailureReason, waitMs: number): boolean {
  return (
    reason !== 'cancelled' && reason !== 'terminated' && temporalNowMs(run) + waitMs < (run.deadlineMs ?? Infinity)
  );
}

async function failureOf(run: Run, reason: FailureReason, error: Error, mayYetBePaid = false): Promise<Failure> {
  const { progress, input } = run;
  const needsAPerson = mayYetBePaid || reason === 'key-expired' || reason === 'expired' || !input.wasAccepted;
  const park = needsAPerson || (await wantsParking(run, error, reason));
  if (!park) showDoubtInAttempts(progress);
  return { status: 'failed', reason, error: recordError(error, { stack: true, fields: true }), park, progress };
}

async function recover(run: Run, rule: Rule, failure: Failure, error: Error): Promise<Failure> {
  const { progress, logger } = run;
  const attempt = progress.count;
  try {
    const value = await call(run, attempt, 'the recover rule', (input, context) =>
      rule.recover(error as never, input, context),
    );
    if (value instanceof PendingAnswer)
      throw new TypeError(
        'only run may return context.pending(); a fallback that is answered later needs an operation',
      );
    logger.info({ ...logFields(run, attempt), error: recordError(error) }, 'recovered with a fallback');
    return { ...failure, status: 'recovered', value: run.storesNoValue ? undefined : encode(value, 'the fallback') };
  } catch (thrown) {
    const own = { ...recordError(thrown, { stack: true, fields: true }), cause: recordError(error, { fields: true }) };
    logger.error({ ...logFields(run, attempt), error: forLog(own) }, 'the recover rule failed');
    return { ...failure, reason: 'recover-failed', error: own };
  } finally {
    progress.stopped = undefined;
  }
}

/** No attempt follows: reconcile, unless that has just been `asked`; then decide whether to park; then recover. */
export async function giveUp(run: Run, reason: FailureReason, given: Error, asked?: Advice): Promise<Step> {
  const { progress } = run;
  const advice = asked ?? (await tryToConsult(run, 'recover'));
  if (advice.is === 'found') return succeedReconciled(run, advice);
  if (advice.is === 'pending' && hasTimeToWait(run, reason, 0)) return foundPending(run, advice.answer);
  const error = ('failedWith' in advice && reason !== 'cancelled' && advice.failedWith) || given;
  const rule = ruleFor(run, reason, error);
  // A fallback may charge through another provider, so it must not run beside a call whose answer is yet to come.
  const mayYetBePaid =
    advice.is === 'wait' ? !hasTimeToWait(run, reason, advice.waitMs) : advice.is !== 'yes' && advice.is !== 'old-key';
  const failure = await failureOf(run, reason, error, mayYetBePaid);
  progress.stopped = undefined;
  if (mayYetBePaid || (failure.park && !rule)) return close(run, failure, error);

  // Neither a fallback nor a failure that leaves no dead letter can be taken back.
  noteRuleFor(run, error);
  const stopped = { reason, error: failure.error };
  if (advice.is === 'wait') {
    progress.stopped = stopped;
    return waitForReconcile(run, advice);
  }
  if (!rule) return close(run, failure, error);
  progress.stopped = { ...stopped, isRecovering: true };
  if (!run.claimFallback || (await run.claimFallback()))
    return close(run, await recover(run, rule, failure, error), error);
  // The workflow puts its news only on a record that is stored.
  Object.assign(progress, { stopped, calls: callsOf(progress) });
  return { status: 'held', waitMs: 0, why: 'its workflow', progress };
}

/** A fallback that may have begun is run again, whatever has been heard since: only then is it known how the run ended. */
export async function goOnGivingUp(run: Run, stopped: NonNullable<Progress['stopped']>): Promise<Step> {
  await run.input.parseIfAble();
  const { reason, isRecovering } = stopped;
  const error = revive(run, stopped.error);
  const rule = isRecovering && ruleFor(run, reason, error);
  if (!rule) return giveUp(run, reason, error);
  const failure = await failureOf(run, reason, error);
  return close(run, await recover(run, rule, failure, error), error);
}

/** An error made again from its record, so that it still meets the recover rule chosen for it. */
function revive({ operation, progress }: Run, record: ErrorRecord): Error {
  const rules = operation.definition.recover ?? [];
  // A deploy may have moved the rules, so the place counts only while the name there still fits.
  const rule = [rules[progress.recoverIndex ?? -1], ...rules].find(
    (each) => each && each.errorClass.name === progress.recoverClass,
  );
  return reviveError(record, rule?.errorClass.prototype as object | undefined);
}

export function lastError(run: Run): Error | undefined {
  const record = run.progress.attempts.at(-1)?.error;
  return record && revive(run, record);
}

export function cancellationError(last?: Error): Error {
  return Object.assign(new DOMException('the run was cancelled', 'AbortError'), { cause: last });
}
