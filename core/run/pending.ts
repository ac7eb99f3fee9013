import { reviveError } from '../format/errors/error-record';
import { FOR_THE_ANSWER } from '../format/progress';
import type { AnsweredError, Deferred, Progress } from '../format/stored/run';
import { PendingAnswer } from '../operation/pending';
import { giveUp, succeedReconciled, tryReconcile, type Step } from './end-run';
import { afterFailure } from './failed-attempt';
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
  run.progress.pending = waits;
  recordPending(run, startedMs);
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
  const answer = run.pauses?.of(name, Date.now()) ? 'unknown' : await tryReconcile(run, run.progress.count);
  return typeof answer === 'object' ? succeedReconciled(run, answer) : waitForAnswer(run, waits);
}

/** Only names crossed Temporal. The nearest class that the operation mentions stands in for the error's own. */
function errorOf({ operation, policy }: Run, { record, classes, hints }: AnsweredError): Error {
  const ofRules = (operation.definition.recover ?? []).map(({ errorClass }) => errorClass);
  const known = [...policy.rules.retryFor, ...policy.rules.noRetryFor, ...ofRules];
  const [nearest] = classes.flatMap((name) => known.filter((errorClass) => errorClass.name === name));
  return Object.assign(reviveError(record, nearest?.prototype), hints);
}

/** As if the pending attempt had thrown it. The provider's word also settles every earlier call under that key. */
export async function failPending(run: Run, answered: AnsweredError): Promise<Step> {
  const { progress } = run;
  const taken = progress.attempts.pop();
  const wasAlsoEarlier = answered.mayBeRepeat === true && run.operation.definition.freshKey === true;
  Object.assign(progress, {
    count: progress.count - 1,
    pending: undefined,
    wasPending: undefined,
    inDoubt: undefined,
    doubtSinceMs: undefined,
  });
  const startedMs = taken ? Date.parse(taken.startedAt) : Date.now();
  // A repeat of an earlier attempt's error would leave this one's key behind while it may yet be paid.
  return afterFailure(run, {
    startedMs,
    error: errorOf(run, answered),
    called: true,
    outcome: wasAlsoEarlier ? 'unknown' : 'not-done',
  });
}
