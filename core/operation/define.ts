import type { z } from 'zod';
import { DAY_MS, type Duration, toMs } from '../policy/duration';
import type { ErrorClass } from '../policy/error-classes';
import type { HintsFunction } from '../policy/hints';
import { type Policy, readPolicy, type RetryPolicy } from '../policy/policy';
import { checkRules, type RecoverRule } from '../policy/recover';
import { onlyFields, positiveNumber, refuse, refuseAsync, wholeNumber } from '../policy/check-settings';
import { type BreakerOptions, type BreakerSettings, readBreaker } from './breaker';
import type { AttemptContext } from './context';
import type { CheckedOutput } from './output-types';
import { type BatchContext, type BatchItem, type BatchResults, runAsListOfOne } from './run-batch';
import { checkListeners, type Listener } from './listeners';
import type { ErrorRecord, FailureReason } from '../format/stored-run';
import { checkSchema, type InputOf, type OutputOf, type Schema as AnySchema } from './schema';

type Awaitable<T> = T | Promise<T>;

/** What `onParked` is told. */
export interface ParkedEvent {
  /** The dead letter's id. */
  id: string;
  operation: string;
  key: string;
  reason: FailureReason;
  error: ErrorRecord;
  /** A redrive failed, so the dead letter is not new. */
  again: boolean;
}

/** The argument of `defineOperation`. */
export interface OperationDefinition<Schema extends AnySchema, Value, Fallback> {
  /** The workflow's type, and the start of each run's id. Up to 80 letters, digits and `_ . : -`. */
  name: string;
  input: Schema;
  /** Checks what `run` returns. A result that fails it is parked, and `run` is not called again. */
  output?: AnySchema;
  run(input: OutputOf<Schema>, context: AttemptContext): Awaitable<Value>;
  /**
   * One call for many events, on a route with `batch`. If it throws an error that is not transient, the list is halved
   * until the culprits stand alone, so a call must be atomic or an upsert.
   */
  runBatch?(items: BatchItem<OutputOf<Schema>>[], context: BatchContext): Awaitable<BatchResults<Value> | object>;
  /** The run's identity. Default: the Kafka record's position, or a random key. */
  key?(input: OutputOf<Schema>): string | number | bigint;
  /** The part of the input that must be equal for a second start to join the first. Default: all of it. */
  content?(input: InputOf<Schema>): unknown;
  retry?: RetryPolicy;
  /** What an error means, where Dogged cannot tell. What it gives wins over what Dogged reads from the error. */
  hints?: HintsFunction;
  /** For one attempt. Default 30 s; at most 7 days. */
  timeout?: Duration;
  /** Fallback values, made with `on`. */
  recover?: readonly RecoverRule<OutputOf<Schema>, Fallback, AttemptContext>[];
  /** Whether a run whose attempts failed is parked, recovered or not. Default `true`. */
  deadLetter?: boolean | ((error: Error, run: { reason: FailureReason; attempts: number }) => Awaitable<boolean>);
  /** Asked after an unknown outcome, and before a patched redrive. `{ value }`: it did happen. `undefined`: it did not. */
  reconcile?(input: OutputOf<Schema>, context: AttemptContext): Awaitable<{ value: NoInfer<Value> } | undefined | void>;
  listeners?: readonly Listener<OutputOf<Schema>>[];
  breaker?: BreakerOptions;
  /** Attempts a second across all workers: in all, and for each tenant. An operation that has one makes no inline attempts. */
  rateLimit?: { perSecond?: number; perTenant?: number };
  /** Its attempts under way at once in one process. At that limit it takes no slot from another operation. */
  concurrency?: number;
  /** Whose work this is. Tenants take turns. Temporal stores the text in the clear. */
  tenant?(input: OutputOf<Schema>): string;
  /** From 1, first, to 5, last. Default 3. */
  priority?: number;
  /** Called at least once each time that a run is parked. */
  onParked?(event: ParkedEvent): unknown;
  /** Redrives a parked run by itself, `every` so long after each failure, up to `times` times (default 10). */
  autoRedrive?: { every: Duration; times?: number };
}

/** The argument of `defineOperation`, with `runBatch` in place of `run`. A single start is then a list of one. */
export interface BatchOperationDefinition<Schema extends AnySchema, Value, Fallback>
  extends
    Omit<OperationDefinition<Schema, Value, Fallback>, 'run' | 'runBatch'>,
    Required<Pick<OperationDefinition<Schema, Value, Fallback>, 'runBatch'>> {
  run?: undefined;
}

/** A checked definition, for `startWorker`, `client.start` and routes. */
export interface Operation<Input = unknown, Value = unknown, Succeeded = Value, Recovered = Value> {
  readonly name: string;
  /** Its `input` is typed as zod's, whichever library made it. */
  readonly definition: OperationDefinition<z.ZodType, unknown, unknown>;
  readonly policy: Policy;
  readonly timeoutMs: number;
  readonly breaker?: BreakerSettings;
  readonly autoRedrive?: { everyMs: number; times: number };
  /** Never set: it carries the types of the input and the result. */
  readonly types?: { input: Input; value: Value; succeeded?: Succeeded; recovered?: Recovered };
}

const FIELDS = [
  'name',
  'input',
  'output',
  'run',
  'runBatch',
  'key',
  'content',
  'retry',
  'hints',
  'timeout',
  'recover',
  'deadLetter',
  'reconcile',
  'listeners',
  'breaker',
  'rateLimit',
  'concurrency',
  'tenant',
  'priority',
  'onParked',
  'autoRedrive',
];

export function checkName(name: unknown): string {
  if (typeof name === 'string' && /^[\w.:-]{1,80}$/.test(name) && !/^(dogged\.|dlq$|default$|__)/.test(name))
    return name;
  return refuse(
    "an operation's name",
    name,
    '1 to 80 letters, digits or "_ . : -", not "dlq" or "default", and not begin with "dogged." or "__"',
  );
}

function checkParts(name: string, definition: Operation['definition']): void {
  const { output, recover = [], listeners = [], deadLetter = true } = definition;
  for (const field of output === undefined ? (['input'] as const) : (['input', 'output'] as const)) {
    checkSchema(`${name}: ${field}`, definition[field]);
  }
  for (const field of ['key', 'content', 'tenant'] as const) refuseAsync(`${name}: ${field}`, definition[field]);
  for (const field of ['run', 'runBatch', 'key', 'content', 'tenant', 'hints', 'reconcile', 'onParked'] as const) {
    const given: unknown = definition[field];
    if (typeof given !== 'function' && (given !== undefined || field === 'run'))
      refuse(`${name}: ${field}`, given, 'a function');
  }
  if (!['boolean', 'function'].includes(typeof deadLetter))
    refuse(`${name}: deadLetter`, deadLetter, 'true, false or a function');
  checkRules(`${name}: recover`, recover);
  checkListeners(`${name}: listeners`, listeners);
  checkFlow(name, definition);
}

export function checkPriority(field: string, priority: unknown): number | undefined {
  return priority === undefined ? undefined : wholeNumber(field, priority, 1, 5);
}

function checkFlow(name: string, { rateLimit, concurrency, priority, tenant }: Operation['definition']): void {
  checkPriority(`${name}: priority`, priority);
  if (concurrency !== undefined) wholeNumber(`${name}: concurrency`, concurrency, 1, 100_000);
  if (rateLimit === undefined) return;
  onlyFields(`${name}: rateLimit`, rateLimit, ['perSecond', 'perTenant']);
  const { perSecond, perTenant } = rateLimit;
  if (perSecond !== undefined || perTenant === undefined) positiveNumber(`${name}: rateLimit.perSecond`, perSecond);
  if (perTenant === undefined) return;
  positiveNumber(`${name}: rateLimit.perTenant`, perTenant);
  if (!tenant) refuse(`${name}: tenant`, tenant, 'given where rateLimit.perTenant is');
}

function readAutoRedrive(at: string, given: { every: Duration; times?: number }): Operation['autoRedrive'] {
  onlyFields(at, given, ['every', 'times']);
  return {
    everyMs: toMs(`${at}.every`, given.every, { leastMs: 1 }),
    times: wholeNumber(`${at}.times`, given.times ?? 10, 1, 100_000),
  };
}

/** A definition whose rules each have a fallback of their own type, and whose result is checked against `output`. */
type Given<Schema extends AnySchema, Value, Fallbacks extends readonly unknown[], Output extends AnySchema> = (
  | Omit<OperationDefinition<Schema, Value, never>, 'recover' | 'output'>
  | Omit<BatchOperationDefinition<Schema, Value, never>, 'recover' | 'output'>
) & {
  recover?: { readonly [Index in keyof Fallbacks]: RecoverRule<OutputOf<Schema>, Fallbacks[Index], AttemptContext> };
  output?: Output & CheckedOutput<NoInfer<Value>, NoInfer<Output>>;
};

type Defined<Input, Value, Fallback> = Operation<
  Input,
  Value | Fallback,
  Value,
  [Fallback] extends [never] ? Value : Fallback
>;

/** Defines an operation. Throws `ConfigurationError` for a bad field. */
export function defineOperation<
  Schema extends z.ZodType,
  Value,
  Fallback = never,
  Fallbacks extends readonly unknown[] | [] = Fallback[],
  Output extends AnySchema = AnySchema,
>(given: Given<Schema, Value, Fallbacks, Output>): Defined<z.input<Schema>, Value, Fallbacks[number]>;
/** The same, with any other Standard Schema. */
export function defineOperation<
  Schema extends AnySchema,
  Value,
  Fallback = never,
  Fallbacks extends readonly unknown[] | [] = Fallback[],
  Output extends AnySchema = AnySchema,
>(given: Given<Schema, Value, Fallbacks, Output>): Defined<InputOf<Schema>, Value, Fallbacks[number]>;
export function defineOperation(given: object): Operation {
  return checkedOperation(given as Operation['definition']);
}

function checkedOperation(given: Operation['definition']): Operation {
  const name = checkName(given?.name);
  onlyFields(`the operation ${name}`, given, FIELDS);
  const { runBatch } = given;
  const run =
    given.run === undefined && typeof runBatch === 'function' ? runAsListOfOne(name, runBatch.bind(given)) : undefined;
  const definition = (run ? Object.create(given, { run: { value: run } }) : given) as Operation['definition'];
  checkParts(name, definition);
  return {
    name,
    definition,
    policy: readPolicy(given.retry, `${name}: retry`),
    timeoutMs: toMs(`${name}: timeout`, given.timeout ?? '30s', { leastMs: 1, mostMs: 7 * DAY_MS }),
    breaker: given.breaker && readBreaker(`${name}: breaker`, name, given.breaker),
    autoRedrive: given.autoRedrive && readAutoRedrive(`${name}: autoRedrive`, given.autoRedrive),
  };
}

export function isOperation(value: unknown): value is Operation {
  return typeof value === 'object' && value !== null && 'definition' in value && 'policy' in value;
}

/** TypeScript types a call that gives a function after the arguments around it, which is how a rule learns its input. */
export interface CallableRule<Input, Value, Context> extends RecoverRule<Input, Value, Context> {
  (error: never, input: Input, context: Context): Awaitable<Value>;
}

/** A recover rule: the value to end with when the last error is of this class. */
export function on<E extends Error, Input, Value, Context = AttemptContext>(
  errorClass: ErrorClass<E>,
  recover: (error: E, input: Input, context: Context) => Awaitable<Value>,
): CallableRule<Input, Value, Context> {
  const rule = { errorClass, recover };
  return Object.assign((error: never, input: Input, context: Context) => recover(error, input, context), rule);
}
