// Asks the gate about a run, and `reconcile` where the gate wants that.
import { recordError, toError } from '../format/errors/error-record';
import { FOR_RECONCILE } from '../format/progress';
import { callsOf } from '../format/stored/read-calls';
import type { Deferred } from '../format/stored/run';
import { withFinding } from '../life/calls';
import { gate, type Verdict, type Wish } from '../life/gate';
import { PendingAnswer } from '../operation/pending';
import { fieldOf } from '../policy/error-classes';
import { call } from './call-with-context';
import { recordFoundFailure } from './record-attempts';
import { type Run, temporalNowMs } from './run';
import { logFields } from './tell-listeners';

/** `reconcile` has found that the operation has happened. */
export interface Found {
  is: 'found';
  value: unknown;
}

/** `reconcile` has found that the provider has the call, and has yet to end it. */
export interface Taken {
  is: 'pending';
  answer: PendingAnswer;
}

interface Failed {
  is: 'failed';
  error: Error;
}

/** `failedWith`: `reconcile` has said how the latest call ended. `askAgainInMs`: it has, but too soon to be believed. */
export type Advice = (Exclude<Verdict, { is: 'ask' }> & { failedWith?: Error; askAgainInMs?: number }) | Found | Taken;

export function verdictOn(run: Run, wish: Wish, askedAtMs?: number): Verdict {
  return gate(callsOf(run.progress), wish, run.operation.terms, temporalNowMs(run), askedAtMs);
}

/** Throws if it cannot tell. */
export async function askReconcile(run: Run, attempt: number): Promise<Found | Taken | Failed | undefined> {
  const { definition } = run.operation;
  const answer: unknown = await call(run, attempt, 'reconcile', (input, context) =>
    definition.reconcile?.(input, context),
  );
  if (answer === undefined || answer === null) return undefined;
  if (answer instanceof PendingAnswer) return { is: 'pending', answer };
  const [value, error] = [fieldOf(answer, 'value'), fieldOf(answer, 'error') ?? undefined];
  if (error === undefined && typeof answer === 'object' && 'value' in answer) return { is: 'found', value };
  if (error !== undefined && value === undefined) return { is: 'failed', error: toError(error) };
  throw new TypeError(
    'reconcile must return { value } if the operation happened, { error } if it has failed, context.pending() if it has yet to end, or undefined',
  );
}

/** Puts what `reconcile` says on the record of calls. Throws what `reconcile` throws. */
export async function consult(run: Run, wish: Wish, attempt: number): Promise<Advice> {
  const { progress, operation } = run;
  let verdict = verdictOn(run, wish);
  let news: { failedWith?: Error; askAgainInMs?: number } = {};
  while (verdict.is === 'ask') {
    const askedAtMs = temporalNowMs(run);
    const said = await askReconcile(run, attempt);
    if (said?.is === 'found') return said;
    const calls = said && withFinding(callsOf(progress), said.is, askedAtMs, operation.terms.lagMs);
    if (calls) progress.calls = calls;
    if (said?.is === 'pending') return said;
    if (said && calls) recordFoundFailure(run, said.error);
    if (said) news = calls ? { failedWith: said.error } : { askAgainInMs: operation.terms.lagMs };
    verdict = verdictOn(run, wish, askedAtMs);
  }
  return { ...verdict, ...news };
}

export async function tryToConsult(
  run: Run,
  wish: Wish,
  attempt = run.progress.count,
): Promise<Advice | { is: 'unknown' }> {
  try {
    // A cancelled run's signal has fired, and reconcile must still be able to ask.
    return await consult(run.cancelled ? { ...run, cancelled: undefined } : run, wish, attempt);
  } catch (thrown) {
    run.logger.error(
      { ...logFields(run, attempt), error: recordError(thrown) },
      'reconcile failed; the outcome stays unknown',
    );
    return { is: 'unknown' };
  }
}

export function waitForReconcile({ progress }: Run, { waitMs }: { waitMs: number }): Deferred {
  progress.runningSinceMs = undefined;
  return { status: 'held', waitMs, why: FOR_RECONCILE, progress };
}
