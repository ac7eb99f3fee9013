// What a user defines, and what Dogged makes of it.
import type { z } from 'zod';
import type { OutcomeEvent } from '../format/stored/outcomes';
import type { ParkedEvent } from '../format/stored/publish';
import type { FailureReason } from '../format/stored/run';
import type { Terms } from '../life/gate';
import { refuse } from '../policy/check-settings';
import type { Duration } from '../policy/duration';
import type { HintsFunction } from '../policy/hints';
import type { Policy, RetryPolicy } from '../policy/policy';
import type { RecoverRule } from '../policy/recover';
import type { AttemptContext } from './context';
import type { BreakerOptions, BreakerSettings } from './flow/breaker';
import type { InputOf, OutputOf, Schema as AnySchema } from './input/schema';
import type { Listener } from './listeners';
import type { PendingAnswer } from './pending';
import type { BatchContext, BatchItem, BatchResults } from './run-batch';

export type Awaitable<T> = T | Promise<T>;

/**
 * The argument of `defineOperation`.
 *
 * @example
 * defineOperation({ name: 'charge', input: Order, run: (order, context) => bank.charge(order, context) });
 */
export interface OperationDefinition<Schema extends AnySchema, Value, Fallback> {
  /** The workflow's type, and the start of each run's id. Up to 80 letters, digits and `_ . : -`. */
  name: string;
  input: Schema;
  /**
   * Checks what `run` returns. A result that fails it is parked, and `run` is not called again.
   *
   * @default any result that can be stored
   */
  output?: AnySchema;
  run(input: OutputOf<Schema>, context: AttemptContext): Awaitable<Value | PendingAnswer>;
  /**
   * One call for many events, on a route with `batch`. If it throws an error that is not transient, the list is halved
   * until the culprits stand alone, so a call must be atomic or an upsert.
   *
   * @default `run`, for each event
   * @example runBatch: (items) => db.upsert(items.map(({ input }) => input))
   */
  runBatch?(items: BatchItem<OutputOf<Schema>>[], context: BatchContext): Awaitable<BatchResults<Value> | object>;
  /**
   * The run's identity.
   *
   * @default the Kafka record's position, or a random key
   * @example key: (order) => order.id
   */
  key?(input: OutputOf<Schema>): string | number | bigint;
  /**
   * The part of the input that must be equal for a second start to join the first.
   *
   * @default all of it
   * @example content: ({ id, cents }) => ({ id, cents })
   */
  content?(input: InputOf<Schema>): unknown;
  /**
   * @default 3 attempts, 1 s apart
   * @example retry: { maxAttempts: 5, delay: '1s', multiplier: 2, maxDelay: '30s' }
   */
  retry?: RetryPolicy;
  /**
   * What an error means, where Dogged cannot tell. What it gives wins over what Dogged reads from the error.
   *
   * @default what Dogged reads from the error
   * @example hints: () => ({ outcome: 'not-done' })
   */
  hints?: HintsFunction;
  /**
   * For one attempt. At most 7 days.
   *
   * @default 30 s
   */
  timeout?: Duration;
  /**
   * Fallback values, made with `on`.
   *
   * @default none
   */
  recover?: readonly RecoverRule<OutputOf<Schema>, Fallback, AttemptContext>[];
  /**
   * Whether a run whose attempts failed is parked, recovered or not.
   *
   * @default true
   */
  deadLetter?: boolean | ((error: Error, run: { reason: FailureReason; attempts: number }) => Awaitable<boolean>);
  /**
   * Asked after an unknown outcome, and before a key is left whose calls were not refused. `{ value }`: it did happen.
   * `undefined`: it did not. `{ error }`: it has ended, and no money moved. `context.pending(…)`: it has yet to end.
   *
   * @default a run in doubt is retried under the same idempotency key
   * @example reconcile: (order, { idempotencyKey }) => bank.find(idempotencyKey).then((value) => value && { value })
   */
  reconcile?(
    input: OutputOf<Schema>,
    context: AttemptContext,
  ): Awaitable<{ value: NoInfer<Value> } | { error: unknown } | PendingAnswer | undefined | void>;
  /**
   * How long a call may take to show in `reconcile`. An `undefined` that comes sooner allows another call under the same
   * idempotency key. A new key, a fallback and a discard wait for it, and ask again.
   *
   * @default one minute, or `keyLifetime` if that is shorter
   * @example reconcileLag: 0
   */
  reconcileLag?: Duration;
  /**
   * How long the provider remembers an idempotency key. After a doubt older than that, `run` is not called again unless
   * `reconcile` has answered, or a person forces it.
   *
   * @default '1d'
   */
  keyLifetime?: Duration | 'forever';
  /**
   * After the provider has refused a call, the next attempt or redrive has a new idempotency key, as a declined card
   * needs. After any other error the key stays, unless `reconcile` finds nothing. Such an operation makes no inline attempts.
   *
   * @default false
   */
  freshKey?: boolean;
  /**
   * The first attempt is made in the run's first workflow task, which saves two round trips to Temporal. That attempt
   * hears no cancel, and its checkpoints are saved only when it ends. Not beside `rateLimit`, `concurrency`, `tenant` or
   * `priority`, nor with a `timeout` over a minute.
   *
   * @default false
   */
  fastStart?: boolean;
  /**
   * @default none
   * @example listeners: [{ onError: ({ key, error }) => console.warn(key, error.message) }]
   */
  listeners?: readonly Listener<OutputOf<Schema>>[];
  /**
   * @default none
   * @example breaker: { name: 'bank', shared: true }
   */
  breaker?: BreakerOptions;
  /**
   * Attempts a second across all workers: in all, and for each tenant. An operation that has one makes no inline attempts.
   *
   * @default none
   * @example rateLimit: { perSecond: 20 }
   */
  rateLimit?: { perSecond?: number; perTenant?: number };
  /**
   * Its attempts under way at once in one process. At that limit it takes no slot from another operation. With
   * `perTenant`, a tenant at its own limit takes no slot from another tenant, and the operation makes no inline attempts.
   *
   * @default only the worker's limit holds
   * @example concurrency: { total: 50, perTenant: 5 }
   */
  concurrency?: number | { total?: number; perTenant: number };
  /**
   * Whose work this is. Tenants take turns, and each can be paused or filtered by. Temporal stores the text in the clear.
   *
   * @default all runs are in one line
   */
  tenant?(input: OutputOf<Schema>): string;
  /**
   * Whom a run is about, such as a customer or an order: what `find`, `erase` and the filters go by. Its digest is the
   * search attribute `DoggedSubject`. Not on a route with `batch`.
   *
   * @default a run is found only by its key
   * @example subject: (order) => order.customerId
   */
  subject?(input: OutputOf<Schema>): string | number | bigint;
  /**
   * The only fields that a patch, in any form, may change. A name covers all that lies under it, and `*` stands for any one
   * field or row. `force` does not lift it.
   *
   * @default any field
   * @example patchable: ['currency', 'address.zip', 'lines.*.sku']
   */
  patchable?: readonly string[];
  /**
   * From 1, first, to 5, last.
   *
   * @default 3
   */
  priority?: number;
  /**
   * Called at least once each time that a run is parked.
   *
   * @default nobody is told
   */
  onParked?(event: ParkedEvent): unknown;
  /**
   * Told of each ending at least once, in order for a key, and retried until it returns. The caller's result does not
   * wait for it. An operation that has one makes no inline attempts.
   *
   * @default nobody is told
   * @example onOutcome: ({ key, status }) => orders.setStatus(key, status)
   */
  onOutcome?(outcome: OutcomeEvent<OutputOf<Schema>>): unknown;
  /**
   * Redrives a parked run by itself, `every` so long after each failure, up to `times` times (default 10).
   *
   * @default only a person redrives it
   * @example autoRedrive: { every: '1h', times: 10 }
   */
  autoRedrive?: { every: Duration; times?: number };
}

/**
 * The argument of `defineOperation`, with `runBatch` in place of `run`. A single start is then a list of one.
 *
 * @example
 * defineOperation({ name: 'store', input: Order, runBatch: (items, context) => db.upsert(items, context) });
 */
export interface BatchOperationDefinition<Schema extends AnySchema, Value, Fallback>
  extends
    Omit<OperationDefinition<Schema, Value, Fallback>, 'run' | 'runBatch'>,
    Required<Pick<OperationDefinition<Schema, Value, Fallback>, 'runBatch'>> {
  /** @default `runBatch`, with a list of one */
  run?: undefined;
}

/**
 * A checked definition, for `startWorker`, `client.start` and routes.
 *
 * @example
 * const operations: Operation[] = [charge];
 */
export interface Operation<
  Input = unknown,
  Value = unknown,
  Succeeded = Value,
  Recovered = Value,
  Name extends string = string,
> {
  readonly name: Name;
  /** Its `input` is typed as zod's, whichever library made it. */
  readonly definition: OperationDefinition<z.ZodType, unknown, unknown>;
  readonly policy: Policy;
  readonly timeoutMs: number;
  readonly terms: Terms;
  readonly breaker?: BreakerSettings;
  readonly concurrency?: { total?: number; perTenant?: number };
  readonly autoRedrive?: { everyMs: number; times: number };
  /** Never set: it carries the types of the input and the result. */
  readonly types?: { input: Input; value: Value; succeeded?: Succeeded; recovered?: Recovered };
}

export function isOperation(value: unknown): value is Operation {
  return typeof value === 'object' && value !== null && 'definition' in value && 'policy' in value;
}

export function isName(name: unknown): name is string {
  return typeof name === 'string' && /^[\w.:-]{1,80}$/.test(name) && !/^(dogged\.|dlq$|default$|__)/.test(name);
}

export function checkName(name: unknown): string {
  if (isName(name)) return name;
  return refuse(
    "an operation's name",
    name,
    '1 to 80 letters, digits or "_ . : -", not "dlq" or "default", and not begin with "dogged." or "__"',
  );
}

export function nameOf(operation: Operation | string): string {
  return isOperation(operation) ? operation.name : checkName(operation);
}
