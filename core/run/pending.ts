import { reviveError } from '../format/errors/error-record';
import { FOR_THE_ANSWER } from '../format/progress';
import { callsOf } from '../format/stored/read-calls';
import type { AnsweredError, Deferred, Progress } from '../format/stored/run';
import { weigh, withReport } from '../life/calls';
import { PendingAnswer } from '../operation/pending';
import { tryToConsult } from './consult';
import { succeedReconciled, type Step } from './end-run';
import { afterFailure } from './failed-attempt';
import { giveUp } from './give-up';
import { recordPending } from './record-attempts';
import { temporalNowMs, type Run } from './run';

// A run whose provider answers later: it waits, asks now and then, and hears the answer. `run` is not called meanwhile.

function waitForAnswer(run: Run, { untilMs, pollMs = Infinity }: NonNullable<Progress['pending']>): Deferred {
  return {
    status: 'held',
    waitMs: Math.max(0, Math.min(pollMs, untilMs - temporalNowMs(run))),
    why: FOR_THE_ANSWER,
    progress: run.progress,
  };
}

export function becomePending(run: Run, startedMs: number, answer: PendingAnswer): Deferred {
  const waits = answer.from(temporalNowMs(run));
  if (!run.operation.definition.reconcile) waits.pollMs = undefined;
  recordPending(run, startedMs);
  run.progress.pending = waits;
  return waitForAnswer(run, waits);
}

/** To a pending run, `reconcile` finding nothing means only "not yet". */
export async function pollPending(run: Run, waits: NonNullable<Progress['pending']>): Promise<Step> {
  await run.input.parseIfAble();
  if (temporalNowMs(run) >= waits.untilMs)
    return giveUp(
      run,
      'pending-timeout',
      new DOMException('the provider took the request, and did not answer in time', 'TimeoutError'),
    );
  const { name } = run.operation;
  await run.pauses?.refresh(name, Date.now(), run.inline);
  const advice = run.pauses?.of(name, Date.now()) ? undefined : await tryToConsult(run, 'recover');
  return advice?.is === 'found' ? succeedReconciled(run, advice) : waitForAnswer(run, waits);
}

/** Only names crossed Temporal. The nearest class that the operation mentions stands in for the error's own. */
function errorOf({ operation, policy }: Run, { record, classes, hints }: AnsweredError): Error {
  const ofRules = (operation.definition.recover ?? []).map(({ errorClass }) => errorClass);
  const known = [...policy.rules.retryFor, ...policy.rules.noRetryFor, ...ofRules];
  const [nearest] = classes.flatMap((name) => known.filter((errorClass) => errorClass.name === name));
  return Object.assign(reviveError(record, nearest?.prototype), hints);
}

/** As if the pending attempt had thrown it. One that may be about an earlier call leaves this one's debit on record as live. */
export async function failPending(run: Run, answerId: string, answered: AnsweredError): Promise<Step> {
  const { progress } = run;
  const calls = callsOf(progress);
  const taken = progress.attempts.pop();
  progress.calls = withReport(calls, answerId, answered, weigh(calls, answerId, answered));
  progress.count--;
  progress.pending = undefined;
  const startedMs = taken ? Date.parse(taken.startedAt) - (run.clockAheadMs ?? 0) : Date.now();
  return afterFailure(run, { startedMs, error: errorOf(run, answered), called: false });
}
