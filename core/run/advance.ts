// The life cycle of a run. Each way to run says what has happened, and carries out the step that it is given.
// Waiting in a queue is no occurrence, so it spends nothing.
import type { Answer, AnsweredError } from '../format/stored/answers';
import type { Deferred, FailureReason } from '../format/stored/run';
import { decode } from '../format/values/stored-value';
import { putInDoubt } from '../life/calls';
import { decide } from '../policy/decide';
import { WorkerLostError } from '../policy/error-classes';
import { eachAtMost } from '../runtime/timers';
import { attemptOnce } from './attempt-once';
import { succeedReconciled, type Step } from './end-run';
import { afterFailedParse } from './failed-attempt';
import { takeFreshKey, wantsFreshKey } from './fresh-key';
import { cancellationError, giveUp, goOnGivingUp, lastError } from './give-up';
import { attemptMany } from './lists/attempt-many';
import { hearError, pollPending } from './pending';
import { noteKey, recordFailure, reportFailure, reportOpenIfFirst } from './record-attempts';
import { type Run, temporalNowMs } from './run';
import { weighTakeover } from './take-over';

/** Attempts that were begun, and that nobody reported. */
export interface Lost {
  attempts: number;
  /** When the first of them may have begun. */
  sinceMs: number;
  /** Other runs were in the same call, so this one may not be to blame. */
  amongOthers?: boolean;
  /** What ended the last of them, where that was not a lost worker. */
  cutOffBy?: Error;
}

export type Occurrence =
  /** `waitedMs`: how long Temporal has waited since, by the activity's retry policy. */
  | { type: 'lost'; lost: Lost; waitedMs: number }
  /** No attempt may follow. `ifNoError` is the error of a run that has none on record. */
  | { type: 'stopped'; reason: FailureReason; lost?: Lost; ifNoError: Error }
  /** Someone vouches that it has happened. */
  | { type: 'answered'; value: unknown; lost?: Lost; how?: 'settled' }
  /** Another input asks for its key. */
  | { type: 'takeover'; lost?: Lost }
  /** The provider has reported a failure while an attempt is pending. */
  | { type: 'refused'; id: string; error: AnsweredError };

/** A deploy may have changed the schema since the run began. Gives the step that follows if it fails. */
function parse(run: Run): Promise<Step | undefined> | undefined {
  const startedMs = Date.now();
  const failed = (error: unknown): Promise<Step> => afterFailedParse(run, error, startedMs);
  try {
    const parsed = run.input.peek();
    return parsed instanceof Promise ? parsed.then(() => undefined, failed) : undefined;
  } catch (error) {
    return failed(error);
  }
}

/** Gives the error of the last of them. */
async function recordLost(run: Run, { attempts, sinceMs, amongOthers, cutOffBy }: Lost): Promise<Error | undefined> {
  const { progress, policy } = run;
  let error: Error | undefined;
  for (let left = attempts; left > 0 && progress.count < policy.schedule.maxAttempts; left--) {
    putInDoubt(progress, sinceMs, temporalNowMs(run));
    // A first attempt that was lost has left no record of when it began, and maxElapsed counts from then.
    progress.startedAtMs ??= sinceMs;
    await reportOpenIfFirst(run);
    error = (left === 1 && cutOffBy) || new WorkerLostError();
    // No run loses its last attempt for a crash that may be another's.
    const free = amongOthers && progress.count + 1 === policy.schedule.maxAttempts;
    const startedMs = (progress.runningSinceMs ?? temporalNowMs(run)) - (run.clockAheadMs ?? 0);
    recordFailure(run, { startedMs, error, shows: 'in-doubt', free });
    await reportFailure(run, error);
  }
  return error;
}

/** What is left of the policy's wait. Temporal's own knows no list, function or jitter. */
function restOfWait(run: Run, error: Error, waitedMs: number): Deferred {
  const { policy, progress } = run;
  const decision = decide(policy, { error, attempt: Math.max(1, progress.count), elapsedMs: 0 });
  const wantedMs = decision.retry ? decision.waitMs - waitedMs : 0;
  const leftMs = (progress.startedAtMs ?? 0) + (policy.schedule.maxElapsedMs ?? Infinity) - temporalNowMs(run);
  const waitMs = Math.max(0, Math.ceil(Math.min(wantedMs, leftMs + 1)));
  return { status: 'held', waitMs, why: 'its next attempt', progress };
}

/** A value, a takeover, a cancel and a termination overrule an end that the run had come to, unless its fallback may have begun. */
function overrules(occurrence: Occurrence, isRecovering = false): boolean {
  if (occurrence.type !== 'stopped') return occurrence.type === 'answered' || occurrence.type === 'takeover';
  return !isRecovering && (occurrence.reason === 'cancelled' || occurrence.reason === 'terminated');
}

export async function advance(run: Run, occurrence: Occurrence): Promise<Step> {
  await run.input.parseIfAble();
  if (occurrence.type !== 'answered') noteKey(run);
  if (occurrence.type === 'refused') return hearError(run, occurrence.id, occurrence.error);
  const { stopped } = run.progress;
  if (stopped && !overrules(occurrence, stopped.isRecovering)) return goOnGivingUp(run, stopped);
  const last = (occurrence.lost && !stopped ? await recordLost(run, occurrence.lost) : undefined) ?? lastError(run);
  if (occurrence.type === 'answered') return succeedReconciled(run, occurrence, occurrence.how);
  if (occurrence.type === 'takeover') return weighTakeover(run);
  if (occurrence.type === 'stopped') {
    const { reason, ifNoError } = occurrence;
    return giveUp(run, reason, reason === 'cancelled' ? cancellationError(last) : (last ?? ifNoError));
  }
  const error = last ?? new WorkerLostError();
  const isExhausted = run.progress.count >= run.policy.schedule.maxAttempts;
  return isExhausted ? giveUp(run, 'exhausted', error) : restOfWait(run, error, occurrence.waitedMs);
}

/** The run's wait has ended. */
export async function attemptDue(run: Run): Promise<Step> {
  const { pending, stopped } = run.progress;
  if (stopped) return goOnGivingUp(run, stopped);
  if (pending) return pollPending(run);
  return (await parse(run)) ?? (wantsFreshKey(run) ? await takeFreshKey(run) : undefined) ?? attemptOnce(run);
}

/** The same for many runs of one operation. Gives each run's step, in order. */
export async function attemptAllDue(runs: Run[], concurrency: number): Promise<Step[]> {
  const refusals = await eachAtMost(concurrency, runs, parse);
  const steps = await attemptMany(
    runs.filter((_run, index) => !refusals[index]),
    concurrency,
  );
  steps.reverse();
  return refusals.map((refusal) => refusal ?? steps.pop()).filter((step) => step !== undefined);
}

export function occurrenceOf(answer: Answer, lost?: Lost): Occurrence {
  return 'error' in answer
    ? { type: 'refused', id: answer.id, error: answer.error }
    : { type: 'answered', value: decode(answer.value), lost, how: 'settled' };
}
