// What follows a failed call: another attempt, a wait for the breaker, or the end of the run.
import { decide, type Decision } from '../policy/decide';
import { type ErrorHints, WorkerLostError } from '../policy/error-classes';
import { hintsWith } from '../policy/hints';
import { recordFailure, reportFailure, reportOpenIfFirst } from './record-attempts';
import type { Admission } from '../operation/breaker';
import { giveUp, type InlineSuccess, logFields, rejectInput, succeedReconciled, tryReconcile } from './end-run';
import { messageOf, recordError, toError } from '../format/error-record';
import { InvalidInputError } from '../format/errors';
import { isEventsFault, tellBreaker, waitForBreaker } from './outage';
import type { Run } from './run';
import type { RunResult, Deferred } from '../format/stored-run';

export type Step = RunResult | InlineSuccess | Deferred | { status: 'retry'; waitMs: number; error: Error };

export interface FailedAttempt {
  startedMs: number;
  error: Error;
  /** `false` where it failed before `run` was called: in `reconcile`, or in the schema. */
  called: boolean;
  /** How the breaker let it through. Absent where the breaker was not asked. */
  admitted?: Admission;
}

/** A failed attempt, with what is known of it. */
interface Judged extends FailedAttempt {
  hints: ErrorHints;
  unknown: boolean;
  decision: Decision | { retry: false; reason: 'cancelled' };
}

function judge(run: Run, failed: FailedAttempt): Judged {
  const { error, startedMs, called } = failed;
  const attempt = run.progress.count + 1;
  const hints = hintsWith(run.operation.definition.hints, error, (fault) =>
    run.logger.error({ ...logFields(run, attempt), error: recordError(fault) }, 'hints failed'),
  );
  if (run.cancelled?.aborted)
    return { ...failed, hints, unknown: called, decision: { retry: false, reason: 'cancelled' } };
  const elapsedMs = Date.now() - (run.progress.startedAtMs ?? startedMs);
  const decision = decide(run.policy, { error, hints, attempt, elapsedMs });
  return { ...failed, hints, unknown: called && hints.outcome === 'unknown', decision };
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
  if (judged.unknown) {
    run.progress.inDoubt = true;
    const answer = await tryReconcile(run, attempt);
    if (answer === 'unknown') return undefined;
    if (answer !== 'not-done') {
      recordFailure(run, judged);
      await reportFailure(run, judged.error);
      return succeedReconciled(run, answer);
    }
  }
  recordFailure(run, { ...judged, free: true });
  run.logger.warn(
    { ...logFields(run, attempt), error: recordError(judged.error) },
    'call failed with the breaker open; no attempt is spent',
  );
  return run.breaker && waitForBreaker(run, run.breaker, judged.hints.retryAfter);
}

async function spendAttempt(run: Run, judged: Judged): Promise<Step> {
  const { decision, error } = judged;
  recordFailure(run, judged);
  await reportFailure(run, error, decision.retry ? decision.waitMs : undefined);
  if (decision.retry) return { status: 'retry', waitMs: decision.waitMs, error };
  if (decision.reason !== 'policy-failed') return giveUp(run, decision.reason, error);
  const message = `retryIf or backoff failed: ${messageOf(decision.policyError)}`;
  return giveUp(run, decision.reason, new Error(message, { cause: error }));
}

export async function afterFailure(run: Run, failed: FailedAttempt): Promise<Step> {
  const judged = judge(run, failed);
  const outage = showsAnOutage(run, judged);
  if (failed.admitted) tellBreaker(run, failed.admitted, outage ? 'failed' : 'ignored');
  // Another process has the run by now, and it alone may end it.
  if (run.cancelled?.reason instanceof WorkerLostError) throw run.cancelled.reason;
  const free = outage && deservesToBeFree(run, judged) ? await tryForFree(run, judged) : undefined;
  return free ?? spendAttempt(run, judged);
}

/** A schema that says no ends the run. One whose refinement throws has failed this attempt, and may pass the next. */
export async function afterFailedParse(run: Run, thrown: unknown, startedMs: number): Promise<Step> {
  if (thrown instanceof InvalidInputError) return rejectInput(run, thrown);
  run.progress.startedAtMs ??= startedMs;
  await reportOpenIfFirst(run);
  return afterFailure(run, { startedMs, error: toError(thrown), called: false });
}
