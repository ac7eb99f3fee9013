// A run becomes pending, on the word of `run` or of `reconcile`.
import { FOR_THE_ANSWER } from '../format/progress';
import type { Deferred } from '../format/stored/run';
import type { PendingAnswer } from '../operation/pending';
import { recordFoundPending, recordPending } from './record-attempts';
import { type Run, temporalNowMs } from './run';

export function msUntilTimeout(run: Run): number {
  return (run.progress.pending?.untilMs ?? 0) - temporalNowMs(run);
}

export function waitForAnswer(run: Run, askAgainInMs = Infinity): Deferred {
  const { progress } = run;
  const waitMs = Math.max(0, Math.min(progress.pending?.pollMs ?? Infinity, askAgainInMs, msUntilTimeout(run)));
  return { status: 'held', waitMs, why: FOR_THE_ANSWER, progress };
}

export function becomePending(run: Run, startedMs: number, answer: PendingAnswer): Deferred {
  const waits = answer.from(temporalNowMs(run));
  if (!run.operation.definition.reconcile) waits.pollMs = undefined;
  recordPending(run, startedMs);
  run.progress.pending = waits;
  return waitForAnswer(run);
}

/** The timeout counts from when the run first became pending, or each poll would put it off. */
export function foundPending(run: Run, answer: PendingAnswer): Deferred {
  const { progress } = run;
  const before = progress.pending;
  const waits = answer.from(before?.sinceMs ?? temporalNowMs(run));
  // A run that was stored with no such time keeps the timeout that it has.
  const kept = before && before.sinceMs === undefined ? { sinceMs: undefined, untilMs: before.untilMs } : {};
  progress.pending = { ...waits, ...kept, pollMs: waits.pollMs ?? before?.pollMs };
  if (waits.data === undefined) progress.pending.data = before?.data;
  progress.stopped = undefined;
  recordFoundPending(run);
  return waitForAnswer(run);
}
