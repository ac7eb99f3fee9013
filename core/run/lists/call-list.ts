// One call of `runBatch`, and which of its results belongs to which run.
import { pending } from '../../operation/pending';
import { resultsOf, type BatchItem } from '../../operation/run-batch';
import { keyMakerOf } from '../../runtime/ids';
import { withFields } from '../../runtime/log';
import { callUnderTimeout } from '../call-with-context';
import { idempotencyKeyOfRun, isUnsettledDoubt, type Run } from '../run';

/** `'unsure'`: the handler changed its list, and its results could be read in two ways. */
export type ItemResult = PromiseSettledResult<unknown> | 'unsure';

const SUCCEEDED: ItemResult = { status: 'fulfilled', value: undefined };

const RUN = Symbol('run');
const LATER = '(worked out when read)';

/** As with an attempt's context: a class's getters would be lost by `{ ...item }`, and a digest for each is slow. */
const ITEM_HANDLER: ProxyHandler<{ [RUN]: Run }> = {
  get(target, field): unknown {
    const run = target[RUN];
    if (field === 'key') return run.identity().key;
    if (field === 'idempotencyKey') return idempotencyKeyOfRun(run);
    if (field === 'keyFor') return keyMakerOf(idempotencyKeyOfRun(run));
    return field === 'record' ? run.record?.() : target[field as typeof RUN];
  },
};

function itemOf(run: Run, input: unknown): BatchItem {
  const fields = {
    input,
    attempt: run.progress.count + 1,
    key: LATER,
    idempotencyKey: LATER,
    keyFor: LATER,
    pending,
    inDoubt: isUnsettledDoubt(run),
    record: undefined,
    [RUN]: run,
  };
  return new Proxy<typeof fields>(fields, ITEM_HANDLER) as unknown as BatchItem;
}

/**
 * The list that a handler is given. One that sorts it before anything else, as for an upsert, can only mean its results
 * in the new order, which `order` then has. Unwatched, each failure would make an item that has succeeded run again.
 */
function watched(items: BatchItem[]): { list: BatchItem[]; order(): readonly BatchItem[] } {
  let order = [...items];
  let wasRead = false;
  const list: BatchItem[] = new Proxy(items, {
    get(_items, field): unknown {
      if (wasRead || (field !== 'sort' && field !== 'reverse')) {
        wasRead ||= field !== 'length';
        return Reflect.get(items, field);
      }
      return (...args: unknown[]) => {
        Reflect.apply(items[field], items, args);
        order = [...items];
        return list;
      };
    },
  });
  return { list, order: () => order };
}

/** Where the list was changed after it had been read, an item's result counts only if both orders give the same. */
function resultOfEach(
  given: readonly BatchItem[],
  orders: (readonly BatchItem[])[],
  results: PromiseSettledResult<unknown>[],
): ItemResult[] {
  const readings = orders.map((order) => {
    const isWhole = order.length === given.length;
    return new Map(isWhole ? order.map((item, index) => [item, results[index]]) : []);
  });
  const allSucceeded = results.every(({ status }) => status === 'fulfilled');
  return given.map((item) => {
    const [asRead, asLeft] = readings.map((reading) => reading.get(item));
    if (asRead && asRead === asLeft) return asRead;
    const succeeded = allSucceeded || (asRead?.status === 'fulfilled' && asLeft?.status === 'fulfilled');
    return succeeded ? (asLeft ?? asRead ?? SUCCEEDED) : 'unsure';
  });
}

/** Gives each run's result, in order. Throws what the call throws. */
export async function callList(runs: [Run, ...Run[]]): Promise<ItemResult[]> {
  const [first] = runs;
  const { name, definition } = first.operation;
  const taken = runs.map((run) => run.input.take());
  const inputs = taken.some((input) => input instanceof Promise) ? await Promise.all(taken) : taken;
  const given = runs.map((run, index) => itemOf(run, inputs[index]));
  const items = [...given];
  const { list, order } = watched(items);
  const returned = await callUnderTimeout(first, 'runBatch', (signal) =>
    definition.runBatch?.(list, { signal, log: withFields(first.logger, { operation: name }) }),
  );
  const results = resultsOf(name, returned, runs.length);
  if (!results) return runs.map(() => SUCCEEDED);
  const isAsGiven = (other: readonly BatchItem[]): boolean => given.every((item, index) => other[index] === item);
  return runs.length === 1 || (isAsGiven(items) && isAsGiven(order()))
    ? results
    : resultOfEach(given, [order(), items], results);
}
