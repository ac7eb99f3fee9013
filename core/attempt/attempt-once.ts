// One attempt, for the activity and the inline path alike.
import { recordSuccess } from './record-attempts';
import { call } from './call-with-context';
import { tellListeners, giveUp, hasListeners, lastError, reconciled, succeed, succeedReconciled } from './end-run';
import { toError } from '../format/error-record';
import { BreakerOpenError } from '../format/errors';
import { afterFailure, type Step } from './failed-attempt';
import { tellBreaker, waitForBreaker } from './outage';
import type { Run } from './run';

function tooLateForAny({ deadlineMs = Infinity }: Run): Error {
  if (Date.now() < deadlineMs) return new BreakerOpenError('maxElapsed passed before any attempt could be made');
  return new DOMException("the workflow's timeout was near before any attempt could be made", 'TimeoutError');
}

/** The run's input must have been parsed. */
export async function attemptOnce(run: Run): Promise<Step> {
  const { operation, progress, breaker } = run;
  const attempt = progress.count + 1;
  const startedMs = Date.now();
  if (progress.startedAtMs === undefined) {
    progress.startedAtMs = startedMs;
    if (hasListeners(run)) await tellListeners(run, 'onOpen', attempt);
  }
  if (startedMs - progress.startedAtMs > (run.policy.schedule.maxElapsedMs ?? Infinity)) {
    return giveUp(run, 'deadline', lastError(run) ?? tooLateForAny(run));
  }
  const admitted = breaker?.admit(startedMs, progress.attempts.length > 0) ?? 'call';
  if (admitted === 'wait') return waitForBreaker(run, breaker as NonNullable<Run['breaker']>);

  progress.runningSinceMs = startedMs;
  let found: { value: unknown } | undefined;
  let value: unknown;
  let called = false;
  try {
    if (progress.inDoubt) found = await reconciled(run, attempt);
    called = !found;
    if (called)
      value = await call(run, attempt, 'the attempt', (input, context) => operation.definition.run(input, context));
  } catch (thrown) {
    return afterFailure(run, { startedMs, error: toError(thrown), called, admitted });
  }
  tellBreaker(run, admitted, 'succeeded');
  if (found) return succeedReconciled(run, found);
  recordSuccess(run, startedMs);
  return await succeed(run, value);
}
