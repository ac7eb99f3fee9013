// One attempt, for the activity, the inline path and a batch alike.
import { toError } from '../format/error-record';
import { BreakerOpenError } from '../format/errors';
import type { Admission, Breaker } from '../operation/breaker';
import { call } from './call-with-context';
import { giveUp, hasListeners, lastError, reconciled, succeed, succeedReconciled, tellListeners } from './end-run';
import { afterFailure, type Step } from './failed-attempt';
import { tellBreaker, waitForBreaker } from './outage';
import { waitForResume } from './paused';
import { recordSuccess } from './record-attempts';
import type { Run } from './run';

/** Each step here gives a promise only where it has something to wait for, since a busy route would feel each one. */
export type Soon<Value> = Value | Promise<Value>;

function tooLateForAny({ deadlineMs = Infinity }: Run): Error {
  if (Date.now() < deadlineMs) return new BreakerOpenError('maxElapsed passed before any attempt could be made');
  return new DOMException("the workflow's timeout was near before any attempt could be made", 'TimeoutError');
}

async function reconcileFirst(run: Run, admitted: Admission, startedMs: number): Promise<Admission | Step> {
  let found: { value: unknown } | undefined;
  try {
    found = await reconciled(run, run.progress.count + 1);
  } catch (thrown) {
    return afterFailure(run, { startedMs, error: toError(thrown), called: false, admitted });
  }
  if (!found) return admitted;
  tellBreaker(run, admitted, 'succeeded');
  return succeedReconciled(run, found);
}

/** All that comes before the call. Gives how the breaker admits it, or the step that takes its place. */
export function beforeCall(run: Run, startedMs: number): Soon<Admission | Step> {
  const { operation, progress, breaker, pauses } = run;
  const refreshed = pauses?.refresh(operation.name, startedMs);
  if (refreshed) return refreshed.then(() => beforeCall(run, startedMs));
  const pause = pauses?.of(operation.name, startedMs);
  if (pause) return { status: 'held', progress, ...waitForResume(pause, run.inline) };
  if (progress.startedAtMs === undefined) {
    progress.startedAtMs = startedMs;
    if (hasListeners(run))
      return tellListeners(run, 'onOpen', progress.count + 1).then(() => beforeCall(run, startedMs));
  }
  if (startedMs - progress.startedAtMs > (run.policy.schedule.maxElapsedMs ?? Infinity)) {
    return giveUp(run, 'deadline', lastError(run) ?? tooLateForAny(run));
  }
  const admitted = breaker?.admit(startedMs, progress.attempts.length > 0) ?? 'call';
  if (admitted === 'wait') return waitForBreaker(run, breaker as Breaker);
  progress.runningSinceMs = startedMs;
  return progress.inDoubt ? reconcileFirst(run, admitted, startedMs) : admitted;
}

export function afterSuccess(run: Run, admitted: Admission, startedMs: number, value: unknown): Soon<Step> {
  tellBreaker(run, admitted, 'succeeded');
  recordSuccess(run, startedMs);
  return succeed(run, value);
}

/** The run's input must have been parsed. */
export function attemptOnce(run: Run): Promise<Step> {
  return run.slots ? run.slots.use(!run.inline, () => attemptNow(run)) : attemptNow(run);
}

async function attemptNow(run: Run): Promise<Step> {
  const startedMs = Date.now();
  const before = beforeCall(run, startedMs);
  const admitted = before instanceof Promise ? await before : before;
  if (typeof admitted !== 'string') return admitted;
  let value: unknown;
  try {
    value = await call(run, run.progress.count + 1, 'the attempt', (input, context) =>
      run.operation.definition.run(input, context),
    );
  } catch (thrown) {
    return afterFailure(run, { startedMs, error: toError(thrown), called: true, admitted });
  }
  return afterSuccess(run, admitted, startedMs, value);
}
