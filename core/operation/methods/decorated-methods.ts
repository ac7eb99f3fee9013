// The decorated methods of an instance, as operations.
import { z } from 'zod';
import { ConfigurationError, refuse, refuseAsync } from '../../policy/check-settings';
import { fieldOf, type ErrorClass } from '../../policy/error-classes';
import type { RetryPolicy } from '../../policy/policy';
import type { AttemptContext } from '../context';
import { defineOperation } from '../define';
import type { Operation } from '../operation';

type Definition = Operation['definition'];
export type Method = (...args: never[]) => unknown;

/**
 * A policy, and the fields of an operation that make sense on a method.
 *
 * @example
 * const options: RetryableOptions<[orderId: string]> = { maxAttempts: 5, key: (orderId) => orderId };
 */
export interface RetryableOptions<Args extends unknown[] = never[]>
  extends
    RetryPolicy,
    Pick<
      Definition,
      | 'timeout'
      | 'deadLetter'
      | 'listeners'
      | 'breaker'
      | 'rateLimit'
      | 'concurrency'
      | 'priority'
      | 'onParked'
      | 'autoRedrive'
      | 'output'
      | 'hints'
      | 'reconcileLag'
      | 'keyLifetime'
      | 'freshKey'
      | 'onOutcome'
      | 'patchable'
    > {
  /**
   * Set it if a build renames classes, or before renaming one with runs in flight.
   *
   * @default <Class>.<method>
   */
  name?: string;
  /**
   * The run's identity, from the method's arguments.
   *
   * @default random
   */
  key?(...args: Args): string | number | bigint;
  /**
   * Whose work this is, from the method's arguments.
   *
   * @default all runs are in one line
   */
  tenant?(...args: Args): string;
  /**
   * Whom a call is about, from its arguments.
   *
   * @default a run is found only by its key
   */
  subject?(...args: Args): string | number | bigint;
  /**
   * Names of the methods that may recover this one.
   *
   * @default all the class's `@recover` methods
   */
  recover?: string | readonly string[];
  /**
   * As an operation's, with the arguments as a list.
   *
   * @default a run in doubt is retried under the same idempotency key
   */
  reconcile?(
    args: [Args[number]] extends [never] ? never : Args,
    context: AttemptContext,
  ): ReturnType<NonNullable<Definition['reconcile']>>;
  /**
   * Attempts made in the caller's process. 0 makes the run durable before its first attempt, so that its key is remembered.
   *
   * @default 0 with a `key`, and otherwise 1
   */
  inline?: number;
}

export interface DecoratedMethod {
  methodName: string;
  method: Method;
  /** What the decorator put in the method's place. */
  replacement?: Method;
  /** For a `#private` method, which no prototype shows. */
  readPrivate?(instance: object): unknown;
  options?: RetryableOptions;
  errorClass?: ErrorClass;
}

/** Runs a decorated method's operation through a client. */
export type Executor = (operation: Operation, args: unknown[], inline: number) => Promise<unknown>;
type Calls = Map<DecoratedMethod, (args: unknown[]) => Promise<unknown>>;

const TOKEN = Symbol('dogged.instance');
/** By instance for standard decorators, by prototype or class for experimental ones. */
const decoratedMethods = new WeakMap<WeakKey, DecoratedMethod[]>();
/** The latest is in use, so that closing one client leaves another's in place. */
const bindings = new WeakMap<WeakKey, Calls[]>();

/** The same for an object and any proxy of it. */
function tokenOf(holder: object): WeakKey {
  if (!Object.hasOwn(holder, TOKEN)) Reflect.defineProperty(holder, TOKEN, { value: Symbol() });
  return Object.hasOwn(holder, TOKEN) ? (Reflect.get(holder, TOKEN) as symbol) : holder;
}

export function keepMethod(holder: object, decorated: DecoratedMethod): void {
  decoratedMethods.set(tokenOf(holder), [decorated, ...(decoratedMethods.get(tokenOf(holder)) ?? [])]);
}

export function boundCall(
  instance: unknown,
  decorated: DecoratedMethod,
): ((args: unknown[]) => Promise<unknown>) | undefined {
  return Object(instance) === instance
    ? bindings
        .get(tokenOf(instance as object))
        ?.at(-1)
        ?.get(decorated)
    : undefined;
}

/** Nothing runs until someone subscribes, so its failures would never be seen here. */
function refuseObservable(methodName: string, result: unknown): unknown {
  if (typeof fieldOf(result, 'subscribe') !== 'function' || typeof fieldOf(result, 'pipe') !== 'function')
    return result;
  const error = new ConfigurationError(
    `${methodName} returned an Observable, which cannot be retried; return firstValueFrom(…)`,
  );
  throw Object.assign(error, { retryable: false });
}

/** Temporal never hears of an inline success, and a key is given so that a second call finds the first. */
export function inlineOf({ inline, key }: RetryableOptions = {}): number {
  return inline ?? (key ? 0 : 1);
}

export function classNameOf(instance: object | undefined): string {
  return typeof instance === 'function' ? instance.name : (instance?.constructor.name ?? 'an unbound method');
}

export function operationOf(
  instance: object,
  { methodName, method, options = {} }: DecoratedMethod,
  fallbacks: DecoratedMethod[] = [],
): Operation {
  const { name, key, recover: _names, reconcile, inline: _inline, timeout, deadLetter, listeners, ...rest } = options;
  const { breaker, rateLimit, concurrency, priority, tenant, onParked, autoRedrive, output, hints, ...more } = rest;
  const { reconcileLag, keyLifetime, freshKey, onOutcome, subject, patchable, ...retry } = more;
  const operationName = name ?? `${classNameOf(instance)}.${methodName}`.replace(/[^\w.:-]/g, '_');
  const invoke = async (target: Method, args: unknown[], first: unknown[] = []): Promise<unknown> =>
    target.apply(instance, [...first, ...args] as never[]);
  refuseAsync(`${methodName}: key`, key);
  refuseAsync(`${methodName}: tenant`, tenant);
  refuseAsync(`${methodName}: subject`, subject);
  return defineOperation({
    name: operationName,
    input: z.array(z.unknown()),
    retry,
    timeout,
    deadLetter,
    listeners,
    breaker,
    rateLimit,
    concurrency,
    priority,
    onParked,
    autoRedrive,
    output,
    hints,
    reconcileLag,
    keyLifetime,
    freshKey,
    onOutcome,
    patchable,
    subject: subject && ((args) => subject.apply(instance, args as never[])),
    tenant: tenant && ((args) => tenant.apply(instance, args as never[])),
    key: key && ((args) => key.apply(instance, args as never[])),
    reconcile: reconcile && ((args, context) => reconcile.call(instance, args as never, context)),
    run: async (args) => refuseObservable(methodName, await invoke(method, args)),
    recover: fallbacks.map((fallback) => ({
      errorClass: fallback.errorClass ?? Error,
      recover: (error: never, args: unknown[]) => invoke(presentForm(instance, fallback), args, [error]),
    })),
  });
}

/** With a subclass's override, and any decorator above `@recover`. */
function presentForm(instance: object, { methodName, method, readPrivate }: DecoratedMethod): Method {
  const found = readPrivate ? readPrivate(instance) : fieldOf(instance, methodName);
  return typeof found === 'function' ? (found as Method) : method;
}

function holdersOf(instance: object): object[] {
  const holders: object[] = [];
  for (
    let holder: object | null = instance;
    holder && holder !== Object.prototype && holder !== Function.prototype;
    holder = Object.getPrototypeOf(holder) as object | null
  )
    holders.push(holder);
  return holders;
}

/** Each function of this name, the subclass's first. What the instance has bound for itself is left out. */
function formsOf(instance: object, name: string): unknown[] {
  return holdersOf(instance)
    .slice(typeof instance === 'function' ? 0 : 1)
    .flatMap((holder) => Object.getOwnPropertyDescriptor(holder, name)?.value ?? []);
}

/** Spring tells such methods apart by their types, which are gone by now. */
function refuseTie(instance: object, methodName: string, fallbacks: DecoratedMethod[]): void {
  const ownerOf = ({ methodName: name }: DecoratedMethod): unknown =>
    holdersOf(instance).findLast((holder) => Object.hasOwn(holder, name));
  for (const one of fallbacks) {
    const other = fallbacks.find(
      (each) =>
        each.methodName !== one.methodName && each.errorClass === one.errorClass && ownerOf(each) === ownerOf(one),
    );
    if (!other) continue;
    throw new ConfigurationError(
      `${classNameOf(instance)}.${methodName} could be recovered from ${one.errorClass?.name} by ${one.methodName} or by ${other.methodName}; name one in its recover option`,
    );
  }
}

function fallbacksFor(
  instance: object,
  { methodName, options }: DecoratedMethod,
  all: DecoratedMethod[],
): DecoratedMethod[] {
  const marked = all.filter((decorated) => decorated.errorClass);
  // An override that has a `@recover` of its own replaces the one that it inherits.
  const fallbacks = marked.filter(
    (one) => one.readPrivate ?? marked.find((each) => each.methodName === one.methodName)?.method === one.method,
  );
  if (options?.recover === undefined) {
    refuseTie(instance, methodName, fallbacks);
    return fallbacks;
  }
  return [options.recover].flat().flatMap((name) => {
    const named = fallbacks.filter((decorated) => decorated.methodName === name);
    const method: unknown = Reflect.get(instance, name);
    if (named.length > 0) return named;
    if (typeof method === 'function') return [{ methodName: name, method: method as Method }];
    return refuse(`${classNameOf(instance)}.${methodName}: recover`, name, 'the name of a method of the class');
  });
}

/** A retry calls the method itself, and nothing that has been put around it. */
function refuseIfWrapped(instance: object, { methodName, replacement, readPrivate }: DecoratedMethod): void {
  const name = `${classNameOf(instance)}.${methodName}`;
  const forms = readPrivate ? [readPrivate(instance)] : formsOf(instance, methodName);
  if (forms[0] === replacement || forms.length === 0) return;
  throw new ConfigurationError(
    forms.includes(replacement)
      ? `${name} overrides a @retryable method, and only its call of super would be retried; put @retryable on the override too`
      : `${name} has a decorator above @retryable, and a retry in a worker would run without it; write @retryable first, above the others`,
  );
}

/** The operations of an instance's `@retryable` methods, and a way to send their calls to a client. */
export function methodsOf(instance: object): {
  operations: Operation[];
  bind(execute: Executor): () => void;
} {
  const all =
    Object(instance) === instance
      ? holdersOf(instance).flatMap((holder) => decoratedMethods.get(tokenOf(holder)) ?? [])
      : [];
  // Subclasses come first, so an override hides the method that it replaces.
  const durable = all.filter((decorated) => decorated.options);
  const visible = durable.filter(
    (one) => one.readPrivate ?? durable.find(({ methodName }) => methodName === one.methodName) === one,
  );
  for (const decorated of visible) refuseIfWrapped(instance, decorated);
  const operations = new Map(
    visible.map((decorated) => [decorated, operationOf(instance, decorated, fallbacksFor(instance, decorated, all))]),
  );
  return {
    operations: [...operations.values()],
    bind(execute) {
      const calls: Calls = new Map(
        durable.map((decorated) => {
          const operation = operations.get(decorated);
          const run = async (args: unknown[]): Promise<unknown> =>
            operation
              ? execute(operation, args, inlineOf(decorated.options))
              : decorated.method.apply(instance, args as never[]);
          return [decorated, run];
        }),
      );
      const token = tokenOf(instance);
      bindings.set(token, [...(bindings.get(token) ?? []), calls]);
      return () => void bindings.set(token, bindings.get(token)?.filter((other) => other !== calls) ?? []);
    },
  };
}
