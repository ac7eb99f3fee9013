// A run whose provider answers later: it asks now and then, and hears the answer. `run` is not called meanwhile.
import { reviveError } from '../format/errors/error-record';
import type { AnsweredError } from '../format/stored/answers';
import { callsOf } from '../format/stored/read-calls';
import { weigh, withReport } from '../life/calls';
import { foundPending, msUntilTimeout, waitForAnswer } from './become-pending';
import { tryToConsult } from './consult';
import { succeedReconciled, type Step } from './end-run';
import { afterFailure } from './failed-attempt';
import { giveUp } from './give-up';
import { recordAnswer } from './record-attempts';
import type { Run } from './run';

/** As if the pending attempt had thrown it. */
function failPending(run: Run, error: Error): Step | Promise<Step> {
  const { progress } = run;
  const taken = progress.attempts.pop();
  progress.count--;
  progress.pending = undefined;
  const startedMs = taken ? Date.parse(taken.startedAt) - (run.clockAheadMs ?? 0) : Date.now();
  return afterFailure(run, { startedMs, error, called: false, answerTo: taken });
}

async function isPaused({ operation, pauses, inline }: Run): Promise<boolean> {
  await pauses?.refresh(operation.name, Date.now(), inline);
  return pauses?.of(operation.name, Date.now()) !== undefined;
}

/** To a pending run, `reconcile` finding nothing means only "not yet". */
export async function pollPending(run: Run, askAgainInMs?: number): Promise<Step> {
  await run.input.parseIfAble();
  const isOver = msUntilTimeout(run) <= 0;
  if (!isOver && (await isPaused(run))) return waitForAnswer(run, askAgainInMs);
  const advice = await tryToConsult(run, 'recover');
  if (advice.is === 'found') return succeedReconciled(run, advice);
  if ('failedWith' in advice && advice.failedWith) return failPending(run, advice.failedWith);
  if (advice.is === 'pending') foundPending(run, advice.answer);
  if (!isOver || msUntilTimeout(run) > 0)
    return waitForAnswer(run, 'askAgainInMs' in advice ? advice.askAgainInMs : askAgainInMs);
  const error = new DOMException('the provider took the request, and did not answer in time', 'TimeoutError');
  return giveUp(run, 'pending-timeout', error, { is: 'refuse', calls: 'pending' });
}

/** Only names crossed Temporal. The nearest class that the operation mentions stands in for the error's own. */
function errorOf({ operation, policy }: Run, { record, classes, hints }: AnsweredError): Error {
  const ofRules = (operation.definition.recover ?? []).map(({ errorClass }) => errorClass);
  const known = [...policy.rules.retryFor, ...policy.rules.noRetryFor, ...ofRules];
  const [nearest] = classes.flatMap((name) => known.filter((errorClass) => errorClass.name === name));
  return Object.assign(reviveError(record, nearest?.prototype), hints);
}

/** An error that may be about another call only goes on record. `reconcile` is asked now, and once more when it can know. */
export function hearError(run: Run, answerId: string, answered: AnsweredError): Step | Promise<Step> {
  const { progress, operation } = run;
  const calls = callsOf(progress);
  const weight = weigh(calls, answerId, answered);
  progress.calls = withReport(calls, answerId, answered, weight);
  if (weight === 'latest') {
    const last = progress.attempts.at(-1);
    if (last) recordAnswer(run, last, { from: 'settle', is: 'failed', error: answered.record });
    return failPending(run, errorOf(run, answered));
  }
  return pollPending(
    run,
    operation.terms.hasReconcile && operation.terms.lagMs > 0 ? operation.terms.lagMs : undefined,
  );
}
