// One attempt: what may stand in its way, the call, and its end.
import { toError } from '../format/errors/error-record';
import { BreakerOpenError } from '../format/errors/public-errors';
import type { Admission } from '../operation/flow/breaker';
import { withSlots } from '../operation/flow/slots';
import { PendingAnswer } from '../operation/pending';
import { WorkerLostError } from '../policy/error-classes';
import { becomePending, foundPending } from './become-pending';
import { call } from './call-with-context';
import { type Advice, consult, verdictOn, waitForReconcile } from './consult';
import { succeed, succeedReconciled, type Step } from './end-run';
import { afterFailure, afterFoundFailure } from './failed-attempt';
import { cancellationError, giveUp, goOnGivingUp, lastError } from './give-up';
import { tellBreaker, waitForBreaker } from './outage';
import { UNTIL_PAUSES_ARE_KNOWN, waitForResume } from './paused';
import { noteKey, recordSuccess } from './record-attempts';
import { temporalNowMs, type Run } from './run';
import { hasListeners, tellListeners } from './tell-listeners';

/** Each step here gives a promise only where it has something to wait for, since a busy route would feel each one. */
export type Soon<Value> = Value | Promise<Value>;

function tooLateForAny(run: Run): Error {
  if (temporalNowMs(run) < (run.deadlineMs ?? Infinity))
    return new BreakerOpenError('maxElapsed passed before any attempt could be made');
  return new DOMException("the workflow's timeout was near before any attempt could be made", 'TimeoutError');
}

function giveUpOnItsKey(run: Run): Promise<Step> {
  return giveUp(run, 'key-expired', lastError(run) ?? new WorkerLostError());
}

async function reconcileFirst(run: Run, admitted: Admission, startedMs: number): Promise<Admission | Step> {
  let advice: Advice;
  try {
    advice = await consult(run, 'call', run.progress.count + 1);
  } catch (thrown) {
    return afterFailure(run, { startedMs, error: toError(thrown), called: false, admitted });
  }
  if ((advice.is === 'yes' || advice.is === 'old-key') && !advice.failedWith) return admitted;
  tellBreaker(run, admitted, advice.is === 'found' ? 'succeeded' : 'ignored');
  if (advice.is === 'found') return succeedReconciled(run, advice);
  if (advice.is === 'pending') return foundPending(run, advice.answer);
  if (advice.failedWith && advice.is === 'yes') return afterFoundFailure(run, advice.failedWith);
  return advice.is === 'wait' ? waitForReconcile(run, advice) : giveUpOnItsKey(run);
}

/** Asked before every call of `run` or `runBatch`. Gives the step that takes its place, if it must not begin now. */
export function obstacleTo(run: Run, nowMs: number): Soon<Step> | undefined {
  const { operation, progress, cancelled, stopping, pauses } = run;
  // Another process has the run by now, and it alone may end it.
  if (cancelled?.aborted && cancelled.reason instanceof WorkerLostError) return Promise.reject(cancelled.reason);
  if (progress.stopped) return goOnGivingUp(run, progress.stopped);
  if (cancelled?.aborted) return giveUp(run, 'cancelled', cancellationError(lastError(run)));
  if (progress.expiresAtMs !== undefined && temporalNowMs(run) > progress.expiresAtMs)
    return giveUp(
      run,
      'expired',
      lastError(run) ?? new DOMException('it expired before any attempt could be made', 'TimeoutError'),
    );
  if (stopping?.aborted) return { status: 'held', progress, waitMs: 0, why: 'a worker that is not stopping' };
  if (pauses?.areKnown === false) return { status: 'held', progress, ...UNTIL_PAUSES_ARE_KNOWN };
  const pause = pauses?.of(operation.name, nowMs, run.tenant);
  return pause && { status: 'held', progress, ...waitForResume(pause, run.inline) };
}

/** All that comes before the call. Gives how the breaker admits it, or the step that takes its place. */
export function beforeCall(run: Run, startedMs: number): Soon<Admission | Step> {
  const refreshed = run.pauses?.refresh(run.operation.name, startedMs, run.inline, run.tenant);
  return refreshed ? refreshed.then(() => hearOthers(run, startedMs)) : hearOthers(run, startedMs);
}

/** A run that is paused must not claim a shared breaker's probe. */
function hearOthers(run: Run, startedMs: number): Soon<Admission | Step> {
  const { breaker, pauses, operation, progress, timeoutMs } = run;
  const heard =
    breaker?.prepare &&
    !pauses?.of(operation.name, startedMs, run.tenant) &&
    breaker.prepare(startedMs, progress.attempts.length > 0, timeoutMs);
  return heard ? heard.then(() => admit(run, Date.now())) : admit(run, startedMs);
}

function admit(run: Run, startedMs: number): Soon<Admission | Step> {
  const { progress, breaker } = run;
  const obstacle = obstacleTo(run, startedMs);
  if (obstacle) return obstacle;
  if (progress.startedAtMs === undefined) {
    progress.startedAtMs = temporalNowMs(run, startedMs);
    if (hasListeners(run))
      return tellListeners(run, 'onOpen', progress.count + 1).then(() => beforeCall(run, startedMs));
  }
  if (temporalNowMs(run, startedMs) - progress.startedAtMs > (run.policy.schedule.maxElapsedMs ?? Infinity)) {
    return giveUp(run, 'deadline', lastError(run) ?? tooLateForAny(run));
  }
  const verdict = verdictOn(run, 'call', progress.askedAtMs);
  if (verdict.is === 'refuse') return giveUpOnItsKey(run);
  if (!breaker) return begin(run, 'call', startedMs, verdict.is === 'yes');
  const admitted = breaker.admit(startedMs, progress.attempts.length > 0);
  return admitted === 'wait' ? waitForBreaker(run, breaker) : begin(run, admitted, startedMs, verdict.is === 'yes');
}

function begin(run: Run, admitted: Admission, startedMs: number, isCleared: boolean): Soon<Admission | Step> {
  run.progress.runningSinceMs = temporalNowMs(run, startedMs);
  noteKey(run);
  return isCleared ? admitted : reconcileFirst(run, admitted, startedMs);
}

export function afterSuccess(run: Run, admitted: Admission, startedMs: number, value: unknown): Soon<Step> {
  tellBreaker(run, admitted, 'succeeded');
  if (value instanceof PendingAnswer) return becomePending(run, startedMs, value);
  recordSuccess(run, startedMs);
  return succeed(run, value);
}

/** The run's input must have been parsed. */
export function attemptOnce(run: Run): Promise<Step> {
  return run.slots.length > 0 ? withSlots(run.slots, !run.inline, () => attemptNow(run)) : attemptNow(run);
}

function attemptNow(run: Run): Promise<Step> {
  const startedMs = Date.now();
  const before = beforeCall(run, startedMs);
  if (typeof before === 'string') return callRun(run, before, startedMs);
  return Promise.resolve(before).then((next) => (typeof next === 'string' ? callRun(run, next, startedMs) : next));
}

function callRun(run: Run, admitted: Admission, startedMs: number): Promise<Step> {
  const { definition } = run.operation;
  return call(run, run.progress.count + 1, 'the attempt', (input, context) => definition.run(input, context)).then(
    (value) => afterSuccess(run, admitted, startedMs, value),
    (thrown: unknown) => afterFailure(run, { startedMs, error: toError(thrown), called: true, admitted }),
  );
}
