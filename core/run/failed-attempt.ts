// What follows a failed call: another attempt, a wait for the breaker, or the end of the run.
import { messageOf, recordError, toError } from '../format/errors/error-record';
import { InvalidInputError } from '../format/errors/public-errors';
import type { Attempt } from '../format/stored/run';
import { type Evidence, putInDoubt } from '../life/calls';
import type { Admission } from '../operation/flow/breaker';
import { callShownBy } from '../policy/call-errors';
import { decide, type Decision } from '../policy/decide';
import { WorkerLostError, WorkerStoppedError, type ErrorHints } from '../policy/error-classes';
import { hintsWith, readError } from '../policy/hints';
import { tryToConsult } from './consult';
import { succeedReconciled, type Step } from './end-run';
import { takeFreshKey, wantsFreshKey } from './fresh-key';
import { giveUp, rejectInput } from './give-up';
import { isEventsFault, passOnRetryAfter, tellBreaker, waitForBreaker } from './outage';
import { recordFailure, reportFailure, reportOpenIfFirst } from './record-attempts';
import { type Run, temporalNowMs } from './run';
import { logFields } from './tell-listeners';

export interface FailedAttempt {
  startedMs: number;
  error: Error;
  /** `false` where no call has thrown it: it is of `reconcile` or the schema, or `settle` has brought it. */
  called: boolean;
  /** How the breaker let it through. Absent where the breaker was not asked. */
  admitted?: Admission;
  /** It is the error of a whole list, in which no culprit was found. */
  isOutage?: boolean;
  /** The pending attempt that it is the answer to. */
  answerTo?: Attempt;
}

/** A failed attempt, with what is known of it. */
interface Judged extends FailedAttempt {
  hints: ErrorHints;
  shows?: Evidence['are'];
  decision: Decision | { retry: false; reason: 'cancelled' };
}

function judge(run: Run, failed: FailedAttempt): Judged {
  const { error, startedMs, called } = failed;
  const attempt = run.progress.count + 1;
  const reading = readError(error);
  const hints = hintsWith(run.operation.definition.hints, error, reading, (fault) =>
    run.logger.error({ ...logFields(run, attempt), error: recordError(fault) }, 'hints failed'),
  );
  if (run.cancelled?.aborted)
    return {
      ...failed,
      hints,
      shows: called ? 'in-doubt' : undefined,
      decision: { retry: false, reason: 'cancelled' },
    };
  const elapsedMs = temporalNowMs(run) - (run.progress.startedAtMs ?? temporalNowMs(run, startedMs));
  const decision = decide(run.policy, { error, hints, attempt, elapsedMs, isOutage: failed.isOutage });
  const shows = called ? callShownBy(error, reading, hints, run.policy.rules) : undefined;
  // Spelt out, since a spread is slow and every failure comes this way.
  return { startedMs, error, called, admitted: failed.admitted, answerTo: failed.answerTo, hints, shows, decision };
}

function showsAnOutage(run: Run, { error, decision, admitted }: Judged): boolean {
  if (!run.breaker || !admitted) return false;
  if (!decision.retry && ['cancelled', 'non-retryable', 'policy-failed'].includes(decision.reason)) return false;
  return !isEventsFault(run, error);
}

/** A failed probe costs its run nothing, and no run uses up its last attempt on a service known to be down. */
function deservesToBeFree({ breaker }: Run, { decision, admitted }: Judged): boolean {
  if (breaker?.state === 'closed') return false;
  return decision.retry ? admitted === 'probe' : decision.reason === 'exhausted';
}

/** A call that may have acted is free only if `reconcile` says that it did not. Otherwise this gives nothing. */
async function tryForFree(run: Run, judged: Judged): Promise<Step | undefined> {
  const attempt = run.progress.count + 1;
  if (judged.shows === 'in-doubt') {
    putInDoubt(run.progress, temporalNowMs(run, judged.startedMs), temporalNowMs(run));
    const advice = run.operation.terms.hasReconcile && (await tryToConsult(run, 'call', attempt));
    if (!advice || advice.is === 'unknown' || advice.is === 'pending' || 'failedWith' in advice) return undefined;
    if (advice.is === 'found') {
      recordFailure(run, judged);
      await reportFailure(run, judged.error);
      return succeedReconciled(run, advice);
    }
  }
  recordFailure(run, { ...judged, free: true });
  run.logger.warn(
    { ...logFields(run, attempt), error: recordError(judged.error) },
    'call failed with the breaker open; no attempt is spent',
  );
  return run.breaker && waitForBreaker(run, run.breaker, judged.hints.retryAfter);
}

/** Its worker is stopping while it waits for an inner call. Another worker begins it again, and no attempt is spent. */
function leaveToAnotherWorker(run: Run, failed: FailedAttempt): Step {
  if (failed.admitted) tellBreaker(run, failed.admitted, 'ignored');
  recordFailure(run, { ...failed, shows: failed.called ? 'in-doubt' : undefined, free: true });
  return { status: 'held', progress: run.progress, waitMs: 0, why: 'a worker that is not stopping' };
}

async function spendAttempt(run: Run, judged: Judged): Promise<Step> {
  const { decision, error } = judged;
  recordFailure(run, judged);
  const wouldBeExpired =
    decision.retry && temporalNowMs(run) + decision.waitMs > (run.progress.expiresAtMs ?? Infinity);
  const told = reportFailure(run, error, decision.retry && !wouldBeExpired ? decision.waitMs : undefined);
  if (told) await told;
  // The failure carries the new key to the next attempt. A wait for `reconcile` is left to that attempt.
  const fresh = wantsFreshKey(run) && (await takeFreshKey(run));
  if (fresh && (fresh.status !== 'held' || run.progress.pending)) return fresh;
  if (wouldBeExpired) return giveUp(run, 'expired', error);
  if (decision.retry) return { status: 'retry', waitMs: decision.waitMs, error };
  if (decision.reason !== 'policy-failed') return giveUp(run, decision.reason, error);
  run.policyError = decision.policyError;
  const message = `retryIf or backoff failed: ${messageOf(decision.policyError)}`;
  return giveUp(run, decision.reason, new Error(message, { cause: error }));
}

export function afterFailure(run: Run, failed: FailedAttempt): Step | Promise<Step> {
  if (failed.error instanceof WorkerStoppedError) return leaveToAnotherWorker(run, failed);
  const judged = judge(run, failed);
  const outage = showsAnOutage(run, judged);
  if (failed.admitted) tellBreaker(run, failed.admitted, outage ? 'failed' : 'ignored');
  passOnRetryAfter(run, judged.error, judged.hints.retryAfter);
  // Another process has the run by now, and it alone may end it.
  if (run.cancelled?.reason instanceof WorkerLostError) throw run.cancelled.reason;
  if (!outage || !deservesToBeFree(run, judged)) return spendAttempt(run, judged);
  return tryForFree(run, judged).then((free) => free ?? spendAttempt(run, judged));
}

/**
 * Just before another call, `reconcile` has said how the last one ended. Its wait is over, so the policy says only whether
 * to go on. A redrive's first call is made whatever the error, since someone has asked for just that.
 */
export function afterFoundFailure(run: Run, error: Error): Step | Promise<Step> {
  const { progress } = run;
  const { decision } = judge(run, { startedMs: Date.now(), error, called: false });
  progress.runningSinceMs = undefined;
  if (progress.count > 0 && !decision.retry && decision.reason === 'non-retryable')
    return giveUp(run, decision.reason, error);
  // So that the call does not ask again, where the error could not speak for every input under this key.
  progress.askedAtMs = temporalNowMs(run);
  return { status: 'held', waitMs: 0, why: 'its next attempt', progress };
}

/** A schema that says no ends the run. One whose refinement throws has failed this attempt, and may pass the next. */
export async function afterFailedParse(run: Run, thrown: unknown, startedMs: number): Promise<Step> {
  if (thrown instanceof InvalidInputError) return rejectInput(run, thrown);
  run.progress.startedAtMs ??= temporalNowMs(run, startedMs);
  await reportOpenIfFirst(run);
  return afterFailure(run, { startedMs, error: toError(thrown), called: false });
}
