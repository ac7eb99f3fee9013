// One attempt for each of many runs of one operation: by one call of `runBatch`, or by `run` for each.
import { toError } from '../../format/errors/error-record';
import { putInDoubt } from '../../life/calls';
import type { Admission } from '../../operation/flow/breaker';
import { withSlots } from '../../operation/flow/slots';
import { hintsWith, isTransient, readError } from '../../policy/hints';
import { eachAtMost } from '../../runtime/timers';
import { afterSuccess, attemptOnce, beforeCall, obstacleTo, type Soon } from '../attempt-once';
import { verdictOn } from '../consult';
import type { Step } from '../end-run';
import { afterFailure } from '../failed-attempt';
import { isEventsFault, noteOthersSucceeding, tellBreaker } from '../outage';
import { type Run, temporalNowMs } from '../run';
import { callList, type ItemResult } from './call-list';
import { findCulprits, type Outage } from './find-culprits';

/** A run in a list, and the place for its step. */
interface Item {
  run: Run;
  admitted: Admission;
  startedMs: number;
  step?: Soon<Step>;
  error?: Error;
  isOutage?: boolean;
}

/** The runs' inputs must have been parsed. Gives each run's step, in order. */
export function attemptMany(runs: Run[], concurrency: number): Promise<Step[]> {
  const [first] = runs;
  if (!first?.operation.definition.runBatch) {
    const most = Math.min(first?.operation.concurrency?.total ?? Infinity, concurrency);
    return eachAtMost(most, runs, attemptOnce);
  }
  return withSlots(first.slots, !first.inline, () => attemptAsList(runs, concurrency));
}

async function attemptAsList(runs: Run[], concurrency: number): Promise<Step[]> {
  const startedMs = Date.now();
  const begun = await beforeCalls(runs, startedMs, concurrency);
  const items = runs.map((run, index): Item => {
    const before = begun[index];
    return typeof before === 'string'
      ? { run, admitted: before, startedMs }
      : { run, admitted: 'call', startedMs, step: before };
  });
  await callHalving(items.filter(({ step }) => !step));
  // After the successes, so that the breaker knows that the service works when it hears of a culprit.
  await eachAtMost(
    concurrency,
    items.filter(({ step }) => !step),
    async (item) => {
      const { run, admitted, error, isOutage } = item;
      if (error) item.step = await afterFailure(run, { startedMs, error, called: true, admitted, isOutage });
    },
  );
  const steps: Soon<Step>[] = [];
  for (const { run, step } of items) {
    if (step) steps.push(step);
    else steps.push(...(await attemptAlone(run)));
  }
  return allOf(steps);
}

/** Nobody can tell which result was its own. That spends no attempt, and a list of one has only one order. */
async function attemptAlone(run: Run): Promise<Step[]> {
  const nowMs = temporalNowMs(run);
  putInDoubt(run.progress, nowMs, nowMs);
  return attemptAsList([run], 1);
}

async function allOf<Value>(values: Soon<Value>[]): Promise<Value[]> {
  return values.some((value) => value instanceof Promise) ? Promise.all(values) : (values as Value[]);
}

/** Asking `reconcile` is a call too, so those in doubt are begun a few at a time. */
function beforeCalls(runs: Run[], startedMs: number, concurrency: number): Promise<(Admission | Step)[]> {
  const asks = runs[0]?.operation.terms.hasReconcile && runs.some((run) => verdictOn(run, 'call').is === 'ask');
  const begin = (run: Run): Soon<Admission | Step> => beforeCall(run, startedMs);
  return asks ? eachAtMost(concurrency, runs, begin) : allOf(runs.map(begin));
}

/** An error of the service's, or one after which the call may have acted, says nothing of any one item. */
function failsEveryItem({ operation, cancelled }: Run, error: Error): boolean {
  const { retryable, outcome } = hintsWith(operation.definition.hints, error, readError(error), () => undefined);
  return cancelled?.aborted === true || outcome === 'unknown' || (retryable ?? isTransient(error));
}

/** Makes one call. Gives what it threw, where that may be the fault of some of the items. */
async function callOnce(items: Item[]): Promise<Error | undefined> {
  const [first, ...others] = items.map(({ run }) => run);
  if (!first) return undefined;
  try {
    noteResults(items, await callList([first, ...others]));
  } catch (thrown) {
    const reason = toError(thrown);
    if (!failsEveryItem(first, reason)) return reason;
    noteResults(
      items,
      items.map(() => ({ status: 'rejected', reason })),
    );
  }
  return undefined;
}

/** While the breaker is open, a probe that is refused shows only that the outage goes on. */
function blame(item: Item, error: Error): void {
  item.error = error;
  item.isOutage = item.admitted === 'probe' && !isEventsFault(item.run, error);
}

/** Every item has failed this attempt, through no fault of its own, and the breaker hears of each call that was made. */
function noteOutage(items: Item[], { error, calls }: Outage): void {
  const [first] = items;
  if (!first) return;
  for (let told = 0; told < calls && !isEventsFault(first.run, error); told++) tellBreaker(first.run, 'call', 'failed');
  for (const item of items) Object.assign(item, { error, isOutage: true, admitted: 'passenger' });
}

async function callHalving(items: Item[]): Promise<void> {
  const [first] = items;
  if (!first) return;
  noteOthersSucceeding(first.run);
  const outage = await findCulprits(
    items,
    { call: callOnce, stillFree, blame },
    first.run.progress.othersSucceed === true,
  );
  if (outage)
    noteOutage(
      items.filter(({ step }) => !step),
      outage,
    );
}

async function stillFree(items: Item[]): Promise<Item[]> {
  for (const item of items) {
    const { run } = item;
    await run.pauses?.refresh(run.operation.name, Date.now(), run.inline, run.tenant);
    item.step = await obstacleTo(run, Date.now());
    if (item.step) run.progress.runningSinceMs = undefined;
  }
  return items.filter(({ step }) => !step);
}

/** To the breaker it was one call, which worked if it did for any item. */
function noteResults(items: Item[], results: ItemResult[]): void {
  const counted = Math.max(
    0,
    results.findIndex((result) => result !== 'unsure' && result.status === 'fulfilled'),
  );
  items.forEach((item, index) => {
    const result = results[index] ?? 'unsure';
    if (index !== counted && item.admitted === 'call') item.admitted = 'passenger';
    if (result === 'unsure') return;
    if (result.status === 'rejected') item.error = toError(result.reason);
    else item.step = afterSuccess(item.run, item.admitted, item.startedMs, result.value);
  });
}
