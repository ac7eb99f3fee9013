// Asks the gate about a run, and `reconcile` where the gate wants that.
import { recordError } from '../format/errors/error-record';
import { FOR_RECONCILE } from '../format/progress';
import { callsOf } from '../format/stored/read-calls';
import type { Deferred } from '../format/stored/run';
import { gate, type Verdict, type Wish } from '../life/gate';
import { call } from './call-with-context';
import { type Run, temporalNowMs } from './run';
import { logFields } from './tell-listeners';

/** `reconcile` has found that the operation has happened. */
export interface Found {
  is: 'found';
  value: unknown;
}

export type Advice = Exclude<Verdict, { is: 'ask' }> | Found;

export function verdictOn(run: Run, wish: Wish, askedAtMs?: number): Verdict {
  return gate(callsOf(run.progress), wish, run.operation.terms, temporalNowMs(run), askedAtMs);
}

/** Throws if it cannot tell. */
export async function askReconcile(run: Run, attempt: number): Promise<Found | undefined> {
  const { definition } = run.operation;
  const answer: unknown = await call(run, attempt, 'reconcile', (input, context) =>
    definition.reconcile?.(input, context),
  );
  if (answer === undefined || answer === null) return undefined;
  if (typeof answer === 'object' && 'value' in answer) return { is: 'found', value: answer.value };
  throw new TypeError('reconcile must return { value } if the operation happened, or undefined if it did not');
}

/** Throws what `reconcile` throws. */
export async function consult(run: Run, wish: Wish, attempt: number): Promise<Advice> {
  let verdict = verdictOn(run, wish);
  while (verdict.is === 'ask') {
    const askedAtMs = temporalNowMs(run);
    const found = await askReconcile(run, attempt);
    if (found) return found;
    verdict = verdictOn(run, wish, askedAtMs);
  }
  return verdict;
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
