import { AsyncLocalStorage } from 'node:async_hooks';
import { z } from 'zod';
import { checkErrorClass, type ErrorClass } from '../policy/error-classes';
import type { RetryPolicy } from '../policy/policy';
import { ConfigurationError, refuse, wholeNumber } from '../policy/check-settings';
import type { AttemptContext } from './context';
import { defineOperation, type Operation } from './define';

type Definition = Operation['definition'];
type Method = (...args: never[]) => unknown;
type AsyncMethod = (...args: never[]) => Promise<unknown>;

/** A policy, and the fields of an operation that make sense on a method. */
export interface RetryableOptions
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
    > {
  /** Default `<Class>.<method>`. Set it if a build renames classes, or before renaming one with runs in flight. */
  name?: string;
  /** The run's identity, from the method's arguments. Default: random. */
  key?(...args: never[]): string | number | bigint;
  /** Whose work this is, from the method's arguments. */
  tenant?(...args: never[]): string;
  /** Names of the methods that may recover this one. Default: all the class's `@recover` methods. */
  recover?: string | readonly string[];
  /** As an operation's, with the arguments as a list. */
  reconcile?(args: never, context: AttemptContext): ReturnType<NonNullable<Definition['reconcile']>>;
  /** Attempts made in the caller's process. Default 1; 0 makes the run durable before its first attempt. */
  inline?: number;
}

/** Works as a standard decorator and under `experimentalDecorators`. */
export interface MethodDecoratorFor<Allowed extends Method> {
  <M extends Allowed>(method: M, context: ClassMethodDecoratorContext): M;
  <M extends Allowed>(
    target: object,
    name: string | symbol,
    descriptor: TypedPropertyDescriptor<M>,
  ): TypedPropertyDescriptor<M>;
}

interface DecoratedMethod {
  methodName: string;
  method: Method;
  options?: RetryableOptions;
  errorClass?: ErrorClass;
}

/** Runs a decorated method's operation through a worker's client. */
export type Executor = (operation: Operation, args: unknown[], inline: number) => Promise<unknown>;

/** By instance for standard decorators, by prototype or class for experimental ones. */
const decoratedMethods = new WeakMap<object, DecoratedMethod[]>();
const bindings = new WeakMap<object, Map<DecoratedMethod, (args: unknown[]) => Promise<unknown>>>();
const attempts = new AsyncLocalStorage<AttemptContext>();

/** The context of the attempt that a `@retryable` or `@recover` method is running in. */
export function currentAttempt(): AttemptContext {
  const context = attempts.getStore();
  if (!context)
    throw new Error('currentAttempt() works only inside a @retryable or @recover method that Dogged called');
  return context;
}

function decorator(
  label: string,
  details: Partial<DecoratedMethod>,
  replace: (decorated: DecoratedMethod) => Method,
): MethodDecoratorFor<Method> {
  const decorate = (
    first: object,
    second: ClassMethodDecoratorContext | string | symbol,
    descriptor?: PropertyDescriptor,
  ): unknown => {
    const standard = typeof second === 'object';
    const methodName = String(standard ? second.name : second);
    const method: unknown = standard ? first : descriptor?.value;
    if (typeof method !== 'function' || (standard && second.kind !== 'method')) {
      throw new ConfigurationError(`${label} is on ${methodName}, which is not a method`);
    }
    const decorated: DecoratedMethod = { ...details, methodName, method: method as Method };
    const keep = (holder: object): void =>
      void decoratedMethods.set(holder, [decorated, ...(decoratedMethods.get(holder) ?? [])]);
    if (!standard) {
      keep(first);
      // Frameworks such as NestJS hang metadata on the function, which its replacement must still answer for.
      const replacement = replace(decorated);
      return { ...descriptor, value: replacement === method ? method : Object.setPrototypeOf(replacement, method) };
    }
    second.addInitializer(function (this: unknown) {
      keep(this as object);
    });
    return replace(decorated);
  };
  return decorate as MethodDecoratorFor<Method>;
}

function classNameOf(instance: object | undefined): string {
  return typeof instance === 'function' ? instance.name : (instance?.constructor.name ?? 'an unbound method');
}

function operationOf(
  instance: object,
  { methodName, method, options = {} }: DecoratedMethod,
  fallbacks: DecoratedMethod[] = [],
): Operation {
  const { name, key, recover: _names, reconcile, inline: _inline, timeout, deadLetter, listeners, ...rest } = options;
  const { breaker, rateLimit, concurrency, priority, tenant, onParked, autoRedrive, output, hints, ...retry } = rest;
  const invoke = (target: Method, args: unknown[], context: AttemptContext): unknown =>
    attempts.run(context, () => target.apply(instance, args as never[]));
  return defineOperation({
    name: name ?? `${classNameOf(instance)}.${methodName}`.replace(/[^\w.:-]/g, '_'),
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
    tenant: tenant && ((args) => tenant.apply(instance, args as never[])),
    key: key && ((args) => key.apply(instance, args as never[])),
    reconcile: reconcile && ((args, context) => reconcile.call(instance, args as never, context)),
    run: (args, context) => invoke(method, args, context),
    recover: fallbacks.map((fallback) => ({
      errorClass: fallback.errorClass ?? Error,
      recover: (error: never, args: unknown[], context: AttemptContext) =>
        invoke(fallback.method, [error, ...args], context),
    })),
  });
}

/** Makes an async method durable: its first attempt runs in the process, and a failure goes on in Temporal. */
export function retryable(options: RetryableOptions = {}): MethodDecoratorFor<AsyncMethod> {
  return decorator('@retryable', { options }, (decorated) => {
    // Defining it now refuses a bad policy where it is written, not when a worker starts.
    operationOf(retryable, decorated);
    wholeNumber(`${decorated.methodName}: inline`, options.inline ?? 1, 0, 1000);
    const durable = async function (this: object, ...args: unknown[]): Promise<unknown> {
      const bound = bindings.get(this)?.get(decorated);
      if (bound) return bound(args);
      throw new ConfigurationError(
        `${classNameOf(this)}.${decorated.methodName} is @retryable, but no running worker has this instance; ` +
          'call startWorker({ operations: [instance] }) first',
      );
    };
    return Object.defineProperty(durable, 'name', { value: decorated.methodName });
  });
}

/** Marks a fallback for the class's `@retryable` methods. It gets the error, then the failed call's arguments. */
export function recover(errorClass: ErrorClass = Error): MethodDecoratorFor<Method> {
  checkErrorClass("@recover's argument", errorClass);
  return decorator('@recover', { errorClass }, (decorated) => decorated.method);
}

function fallbacksFor(
  instance: object,
  { methodName, options }: DecoratedMethod,
  all: DecoratedMethod[],
): DecoratedMethod[] {
  const fallbacks = all.filter((decorated) => decorated.errorClass);
  if (options?.recover === undefined) return fallbacks;
  return [options.recover].flat().flatMap((name) => {
    const marked = fallbacks.filter((decorated) => decorated.methodName === name);
    const method: unknown = Reflect.get(instance, name);
    if (marked.length > 0) return marked;
    if (typeof method === 'function') return [{ methodName: name, method: method as Method }];
    return refuse(`${classNameOf(instance)}.${methodName}: recover`, name, 'the name of a method of the class');
  });
}

/** The operations of an instance's `@retryable` methods, and a way to send their calls to a worker. */
export function methodsOf(instance: object): { operations: Operation[]; bind(execute: Executor): () => void } {
  const all: DecoratedMethod[] = [];
  for (let holder: object | null = instance; holder; holder = Object.getPrototypeOf(holder) as object | null) {
    all.push(...(decoratedMethods.get(holder) ?? []));
  }
  // Subclasses come first, so an override hides the method that it replaces.
  const durable = all.filter((decorated) => decorated.options);
  const visible = durable.filter(
    (decorated) => durable.find(({ methodName }) => methodName === decorated.methodName) === decorated,
  );
  const operations = new Map(
    visible.map((decorated) => [decorated, operationOf(instance, decorated, fallbacksFor(instance, decorated, all))]),
  );
  return {
    operations: [...operations.values()],
    bind(execute) {
      const calls = new Map(
        durable.map((decorated) => {
          const operation = operations.get(decorated);
          const run = async (args: unknown[]): Promise<unknown> =>
            operation
              ? execute(operation, args, decorated.options?.inline ?? 1)
              : decorated.method.apply(instance, args as never[]);
          return [decorated, run];
        }),
      );
      bindings.set(instance, calls);
      return () => void (bindings.get(instance) === calls && bindings.delete(instance));
    },
  };
}
