// One attempt for each of many runs of one operation: by one call of `runBatch`, or by `run` for each.
import { formatMs } from '../policy/duration';
import { AttemptTimeoutError } from '../policy/error-classes';
import { hintsWith, isTransient } from '../policy/hints';
import { toError } from '../format/error-record';
import type { Admission } from '../operation/breaker';
import { type BatchItem, resultsOf } from '../operation/run-batch';
import { idempotencyKeyOf } from '../runtime/ids';
import { withFields } from '../runtime/log';
import { eachAtMost, within } from '../runtime/timers';
import { afterSuccess, attemptOnce, beforeCall, type Soon } from './attempt-once';
import { afterFailure, type Step } from './failed-attempt';
import type { Run } from './run';

interface Admitted {
  run: Run;
  admitted: Admission;
  index: number;
}

/** Is told what became of one item. `error` is absent for a success. */
type Settle = (item: Admitted, value: unknown, error?: Error) => void;

const RUN = Symbol('run');
const LATER = '(worked out when read)';

/** As with an attempt's context: a class's getters would be lost by `{ ...item }`, and a digest for each is slow. */
const ITEM_HANDLER: ProxyHandler<{ [RUN]: Run }> = {
  get(target, field): unknown {
    const run = target[RUN];
    if (field === 'key') return run.identity().key;
    if (field === 'idempotencyKey') return idempotencyKeyOf(run.operation.name, run.identity());
    return field === 'record' ? run.record?.() : target[field as typeof RUN];
  },
};

function itemOf(run: Run, input: unknown): BatchItem {
  const fields = {
    input,
    attempt: run.progress.count + 1,
    key: LATER,
    idempotencyKey: LATER,
    record: undefined,
    [RUN]: run,
  };
  return new Proxy<typeof fields>(fields, ITEM_HANDLER);
}

async function callRunBatch(items: Admitted[]): Promise<PromiseSettledResult<unknown>[] | undefined> {
  const { operation, timeoutMs, cancelled, logger } = (items[0] as Admitted).run;
  const taken = items.map(({ run }) => run.input.take());
  const inputs = taken.some((input) => input instanceof Promise) ? await Promise.all(taken) : taken;
  const controller = new AbortController();
  const forward = (): void => controller.abort(cancelled?.reason);
  const late = (): Error => {
    const error = new AttemptTimeoutError(`runBatch timed out after ${formatMs(timeoutMs)}`);
    queueMicrotask(() => controller.abort(error));
    return error;
  };
  const context = { signal: controller.signal, log: withFields(logger, { operation: operation.name }) };
  cancelled?.throwIfAborted();
  cancelled?.addEventListener('abort', forward);
  try {
    const list = items.map(({ run }, index) => itemOf(run, inputs[index]));
    return resultsOf(
      operation.name,
      await within(timeoutMs, () => operation.definition.runBatch?.(list, context), late),
      items.length,
    );
  } finally {
    cancelled?.removeEventListener('abort', forward);
  }
}

/** An error of the service's, or one after which the call may have acted, says nothing of any one item. */
function failsEveryItem({ operation, cancelled }: Run, error: Error): boolean {
  const { retryable, outcome } = hintsWith(operation.definition.hints, error, () => undefined);
  return cancelled?.aborted === true || outcome === 'unknown' || (retryable ?? isTransient(error));
}

/** A list that is refused is halved until the culprits stand alone, which takes under two calls for each item. */
async function callHalving(items: Admitted[], settle: Settle): Promise<void> {
  let results: Awaited<ReturnType<typeof callRunBatch>>;
  try {
    results = await callRunBatch(items);
  } catch (thrown) {
    const error = toError(thrown);
    if (items.length === 1 || failsEveryItem((items[0] as Admitted).run, error))
      return items.forEach((item) => settle(item, undefined, error));
    const half = Math.ceil(items.length / 2);
    await callHalving(items.slice(0, half), settle);
    return callHalving(items.slice(half), settle);
  }
  items.forEach((item, index) => {
    const result = results?.[index];
    if (result?.status === 'rejected') settle(item, undefined, toError(result.reason));
    else settle(item, result?.value);
  });
}

async function allOf<Value>(values: Soon<Value>[]): Promise<Value[]> {
  return values.some((value) => value instanceof Promise) ? Promise.all(values) : (values as Value[]);
}

/** Asking `reconcile` is a call too, so those in doubt are begun a few at a time. */
async function beforeCalls(runs: Run[], startedMs: number, concurrency: number): Promise<(Admission | Step)[]> {
  const asks = runs[0]?.operation.definition.reconcile && runs.some(({ progress }) => progress.inDoubt);
  const begin = (run: Run): Soon<Admission | Step> => beforeCall(run, startedMs);
  return asks ? eachAtMost(concurrency, runs, begin) : allOf(runs.map(begin));
}

/** The runs' inputs must have been parsed. Gives each run's step, in order. */
export function attemptMany(runs: Run[], concurrency: number): Promise<Step[]> {
  const [first] = runs;
  if (!first?.operation.definition.runBatch)
    return eachAtMost(first?.operation.definition.concurrency ?? concurrency, runs, attemptOnce);
  const work = (): Promise<Step[]> => attemptAsList(runs, concurrency);
  return first.slots ? first.slots.use(!first.inline, work) : work();
}

async function attemptAsList(runs: Run[], concurrency: number): Promise<Step[]> {
  const startedMs = Date.now();
  const begun = await beforeCalls(runs, startedMs, concurrency);
  const steps = [...begun] as Soon<Step>[];
  const items: Admitted[] = [];
  begun.forEach((admitted, index) => {
    if (typeof admitted === 'string') items.push({ run: runs[index] as Run, admitted, index });
  });
  const failures: [Admitted, Error][] = [];
  const settle: Settle = (item, value, error) => {
    if (error) failures.push([item, error]);
    else steps[item.index] = afterSuccess(item.run, item.admitted, startedMs, value);
  };
  if (items.length > 0) await callHalving(items, settle);
  // After the successes, so that the breaker knows that the service works when it hears of a culprit.
  await eachAtMost(concurrency, failures, async ([{ run, admitted, index }, error]) => {
    steps[index] = await afterFailure(run, { startedMs, error, called: true, admitted });
  });
  return allOf(steps);
}
