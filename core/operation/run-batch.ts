// What `runBatch` is given, and how what it returns is read.
import { fieldOf } from '../policy/error-classes';
import type { AttemptLog } from '../runtime/log';
import type { AttemptContext } from './context';
import { PendingAnswer } from './pending';

/**
 * One event of a call of `runBatch`.
 *
 * @example
 * runBatch: (items, { signal }) => db.upsert(items.map(({ key, input }) => ({ key, ...input })), { signal })
 */
export interface BatchItem<Input = unknown> extends Pick<
  AttemptContext,
  'key' | 'idempotencyKey' | 'keyFor' | 'inDoubt' | 'pending' | 'attempt' | 'record'
> {
  readonly input: Input;
}

/**
 * What `runBatch` gets beside its items.
 *
 * @example
 * runBatch: (items, { signal }) => db.upsert(items.map(({ input }) => input), { signal })
 */
export interface BatchContext {
  /** Fires at the `timeout`, which is for the whole call. */
  readonly signal: AbortSignal;
  readonly log: AttemptLog;
}

/**
 * Nothing, if every item succeeded; or a list as `Promise.allSettled` gives, with one result for each item, in order.
 *
 * @example
 * runBatch: (items, { signal }) =>
 *   Promise.allSettled(items.map(({ input, idempotencyKey }) => bank.charge(input, { idempotencyKey, signal })))
 */
export type BatchResults<Value> = void | undefined | readonly PromiseSettledResult<Value | PendingAnswer>[];

/** The call has returned, so it may well have acted, and calling it again would not mend the program. */
export class BatchResultError extends Error {
  override readonly name = 'BatchResultError';
  readonly retryable = false;
  readonly outcome = 'unknown';
}

/** Where the answers of Elasticsearch, SQS, SNS, Kinesis, EventBridge and DynamoDB say that some items have failed. */
const FAILURE_FIELDS = [
  'errors',
  'Failed',
  'FailedRecordCount',
  'FailedPutCount',
  'FailedEntryCount',
  'UnprocessedItems',
];

function isSome(value: unknown): boolean {
  return typeof value === 'object' && value !== null ? Object.keys(value).length > 0 : Boolean(value);
}

/** `undefined` where every item succeeded. What is no list, such as a database's own result, counts as nothing. */
export function resultsOf(name: string, returned: unknown, count: number): PromiseSettledResult<unknown>[] | undefined {
  const advice = 'it must return nothing, or one result for each item as Promise.allSettled gives';
  if (!Array.isArray(returned)) {
    const field = FAILURE_FIELDS.find((each) => isSome(fieldOf(returned, each)));
    if (field) throw new BatchResultError(`${name}: runBatch returned an answer that has ${field}; ${advice}`);
    return undefined;
  }
  if (returned.length !== count) {
    throw new BatchResultError(`${name}: runBatch returned a list of ${returned.length} for ${count} items; ${advice}`);
  }
  const odd = returned.findIndex((result) => !/^(fulfilled|rejected)$/.test(String(fieldOf(result, 'status'))));
  if (odd >= 0) throw new BatchResultError(`${name}: result ${odd} of runBatch has no status; ${advice}`);
  return returned as PromiseSettledResult<unknown>[];
}

/** For an operation with no `run`: a single start is a list of one. */
export function runAsListOfOne(
  name: string,
  runBatch: (items: BatchItem[], context: BatchContext) => unknown,
): (input: unknown, context: AttemptContext) => Promise<unknown> {
  return async (input, { key, idempotencyKey, keyFor, inDoubt, pending, attempt, record, signal, log }) => {
    const item = { input, key, idempotencyKey, keyFor, inDoubt, pending, attempt, record };
    const [result] = resultsOf(name, await runBatch([item], { signal, log }), 1) ?? [];
    if (result?.status === 'rejected') throw result.reason;
    return result?.value;
  };
}
