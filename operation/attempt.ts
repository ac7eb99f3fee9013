// One attempt and what follows it, for the activity and the inline path alike.
import { decide, type Decision } from '../policy/decide';
import { hintsOf, WorkerLostError } from '../policy/error-classes';
import { chooseRule } from '../policy/recover';
import { addAttempt } from './attempts';
import type { Breaker, CallResult } from './breaker';
import { call } from './call';
import {
  announce,
  giveUp,
  hasListeners,
  type InlineSuccess,
  lastError,
  logFields,
  reconciled,
  succeed,
  succeedReconciled,
} from './ending';
import { messageOf, recordError, toError } from './error-record';
import { BreakerOpenError } from './errors';
import { observers } from './observers';
import type { Run } from './run';
import type { Attempt, Ending, Held } from './shapes';

export type Step = Ending | InlineSuccess | Held | { status: 'retry'; waitMs: number; error: Error };

let lastStamp = { ms: 0, text: '' };

/** A busy route starts many attempts in one millisecond, and formatting a date is slow. */
function stamp(ms: number): string {
  if (lastStamp.ms !== ms) lastStamp = { ms, text: new Date(ms).toISOString() };
  return lastStamp.text;
}

function onRecord(run: Run, attempt: number, startedMs: number, error?: Error, unknown = false): void {
  const { operation, progress } = run;
  const entry: Attempt = { attempt, startedAt: stamp(startedMs), durationMs: Date.now() - startedMs };
  if (run.inline) entry.inline = true;
  if (unknown) entry.outcome = 'unknown';
  if (error) {
    entry.error = recordError(error);
    progress.recoverClass = chooseRule(operation.definition.recover ?? [], error)?.errorClass.name;
  }
  addAttempt(progress, entry);
  const outcome = entry.outcome ? 'unknown' : error ? 'failed' : 'succeeded';
  for (const observer of observers) observer.attempt(operation.name, outcome, entry.durationMs);
}

async function reportFailure(run: Run, attempt: number, error: Error, waitMs?: number): Promise<void> {
  run.logger.warn({ ...logFields(run, attempt), error: run.progress.attempts.at(-1)?.error, waitMs }, 'attempt failed');
  if (hasListeners(run)) await announce(run, 'onError', attempt, { error, waitMs });
}

/** Puts on record the attempts up to `count` that no worker reported. Gives the last one's error, if there was any. */
export async function recordLost(run: Run, count: number): Promise<Error | undefined> {
  let error: Error | undefined;
  while (run.progress.count < count) {
    const attempt = run.progress.count + 1;
    error = new WorkerLostError();
    onRecord(run, attempt, run.progress.runningSinceMs ?? Date.now(), error, true);
    await reportFailure(run, attempt, error);
  }
  return error;
}

function hold(run: Run, breaker: Breaker, nowMs: number): Held {
  const { progress, policy } = run;
  progress.runningSinceMs = undefined;
  progress.heldSinceMs ??= nowMs;
  const leftMs = (progress.startedAtMs ?? nowMs) + (policy.schedule.maxElapsedMs ?? Infinity) - nowMs;
  const waitMs = Math.max(1, Math.min(breaker.waitMs(nowMs, nowMs - progress.heldSinceMs), leftMs + 1));
  return { status: 'held', waitMs, why: `the breaker "${breaker.settings.name}" to close`, progress };
}

function tellBreaker({ breaker, logger }: Run, admitted: 'call' | 'probe', result: CallResult): void {
  if (!breaker) return;
  const wasClosed = breaker.state === 'closed';
  breaker.record(admitted, result, Date.now());
  const isClosed = breaker.state === 'closed';
  if (wasClosed !== isClosed)
    logger[isClosed ? 'info' : 'warn'](
      { breaker: breaker.settings.name },
      isClosed ? 'breaker closed' : 'breaker opened',
    );
}

async function afterFailure(run: Run, admitted: 'call' | 'probe', startedMs: number, error: Error): Promise<Step> {
  const { progress, breaker } = run;
  const attempt = progress.count + 1;
  const cancelled = run.cancelled?.aborted === true;
  const unknown = cancelled || hintsOf(error).outcome === 'unknown';
  const decision: Decision = decide(run.policy, {
    error,
    attempt,
    elapsedMs: Date.now() - (progress.startedAtMs ?? startedMs),
  });
  const reason = cancelled ? 'cancelled' : decision.retry ? undefined : decision.reason;
  const counts = reason !== 'cancelled' && reason !== 'non-retryable' && reason !== 'policy-failed';
  tellBreaker(run, admitted, counts ? 'failed' : 'ignored');
  // Another process has the run by now, and it alone may end it.
  if (run.cancelled?.reason instanceof WorkerLostError) throw run.cancelled.reason;

  // A failed probe costs its run nothing, and no run uses up its last attempt on a service known to be down.
  const free = reason === 'exhausted' || (reason === undefined && admitted === 'probe');
  if (breaker && breaker.state !== 'closed' && free) {
    if (unknown) progress.inDoubt = true;
    run.logger.warn(
      { ...logFields(run, attempt), error: recordError(error) },
      'call failed with the breaker open; no attempt is spent',
    );
    const held = hold(run, breaker, Date.now());
    return { ...held, waitMs: Math.max(held.waitMs, hintsOf(error).retryAfter ?? 0) };
  }

  onRecord(run, attempt, startedMs, error, unknown);
  const waitMs = decision.retry && !cancelled ? decision.waitMs : undefined;
  await reportFailure(run, attempt, error, waitMs);
  if (reason === undefined) return { status: 'retry', waitMs: waitMs ?? 0, error };
  if (reason !== 'policy-failed' || decision.retry) return giveUp(run, reason, error);
  return giveUp(
    run,
    reason,
    new Error(`retryIf or backoff failed: ${messageOf(decision.policyError)}`, { cause: error }),
  );
}

export async function attemptOnce(run: Run): Promise<Step> {
  const { operation, progress, breaker } = run;
  const { definition } = operation;
  const attempt = progress.count + 1;
  const startedMs = Date.now();
  if (progress.startedAtMs === undefined) {
    progress.startedAtMs = startedMs;
    if (hasListeners(run)) await announce(run, 'onOpen', attempt);
  }
  if (startedMs - progress.startedAtMs > (run.policy.schedule.maxElapsedMs ?? Infinity)) {
    return giveUp(
      run,
      'deadline',
      lastError(run) ?? new BreakerOpenError('maxElapsed passed before any attempt could be made'),
    );
  }
  const admitted = breaker?.admit(startedMs) ?? 'call';
  if (admitted === 'wait') return hold(run, breaker as Breaker, startedMs);

  progress.runningSinceMs = startedMs;
  let found: { value: unknown } | undefined;
  let value: unknown;
  try {
    if (progress.inDoubt) found = await reconciled(run, attempt);
    if (!found) value = await call(run, attempt, 'the attempt', (input, context) => definition.run(input, context));
  } catch (thrown) {
    return afterFailure(run, admitted, startedMs, toError(thrown));
  }
  tellBreaker(run, admitted, 'succeeded');
  if (found) return succeedReconciled(run, found);
  onRecord(run, attempt, startedMs);
  return await succeed(run, value);
}
