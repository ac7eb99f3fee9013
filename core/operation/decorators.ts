import { AsyncLocalStorage } from 'node:async_hooks';
import { z } from 'zod';
import { checkErrorClass, type ErrorClass } from '../policy/error-classes';
import type { RetryPolicy } from '../policy/policy';
import { ConfigurationError, refuse, wholeNumber } from '../policy/refusal';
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
      'timeout' | 'deadLetter' | 'listeners' | 'breaker' | 'rateLimit' | 'onParked' | 'autoRedrive' | 'output' | 'hints'
    > {
  /** Default `<Class>.<method>`. Set it if a build renames classes, or before renaming one with runs in flight. */
  name?: string;
  /** The run's identity, from the method's arguments. Default: random. */
  key?(...args: never[]): string | number | bigint;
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

interface Mark {
  methodName: string;
  method: Method;
  options?: RetryableOptions;
  errorClass?: ErrorClass;
}

/** Runs a decorated method's operation through a worker's client. */
export type Executor = (operation: Operation, args: unknown[], inline: number) => Promise<unknown>;

/** By instance for standard decorators, by prototype or class for experimental ones. */
const marks = new WeakMap<object, Mark[]>();
const wiring = new WeakMap<object, Map<Mark, (args: unknown[]) => Promise<unknown>>>();
const attempts = new AsyncLocalStorage<AttemptContext>();

/** The context of the attempt that a `@retryable` or `@recover` method is running in. */
export function currentAttempt(): AttemptContext {
  const context = attempts.getStore();
  if (!context)
    throw new Error('currentAttempt() works only inside a @retryable or @recover method that Dogged called');
  return context;
}

function decorator(label: string, details: Partial<Mark>, replace: (mark: Mark) => Method): MethodDecoratorFor<Method> {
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
    const mark: Mark = { ...details, methodName, method: method as Method };
    const keep = (holder: object): void => void marks.set(holder, [mark, ...(marks.get(holder) ?? [])]);
    if (!standard) {
      keep(first);
      // Frameworks such as NestJS hang metadata on the function, which its replacement must still answer for.
      const replacement = replace(mark);
      return { ...descriptor, value: replacement === method ? method : Object.setPrototypeOf(replacement, method) };
    }
    second.addInitializer(function (this: unknown) {
      keep(this as object);
    });
    return replace(mark);
  };
  return decorate as MethodDecoratorFor<Method>;
}

function classNameOf(instance: object | undefined): string {
  return typeof instance === 'function' ? instance.name : (instance?.constructor.name ?? 'an unbound method');
}

function operationOf(instance: object, { methodName, method, options = {} }: Mark, fallbacks: Mark[] = []): Operation {
  const { name, key, recover: _names, reconcile, inline: _inline, timeout, deadLetter, listeners, ...rest } = options;
  const { breaker, rateLimit, onParked, autoRedrive, output, hints, ...retry } = rest;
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
    onParked,
    autoRedrive,
    output,
    hints,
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
  return decorator('@retryable', { options }, (mark) => {
    // Defining it now refuses a bad policy where it is written, not when a worker starts.
    operationOf(retryable, mark);
    wholeNumber(`${mark.methodName}: inline`, options.inline ?? 1, 0, 1000);
    const durable = async function (this: object, ...args: unknown[]): Promise<unknown> {
      const wired = wiring.get(this)?.get(mark);
      if (wired) return wired(args);
      throw new ConfigurationError(
        `${classNameOf(this)}.${mark.methodName} is @retryable, but no running worker has this instance; ` +
          'call startWorker({ operations: [instance] }) first',
      );
    };
    return Object.defineProperty(durable, 'name', { value: mark.methodName });
  });
}

/** Marks a fallback for the class's `@retryable` methods. It gets the error, then the failed call's arguments. */
export function recover(errorClass: ErrorClass = Error): MethodDecoratorFor<Method> {
  checkErrorClass("@recover's argument", errorClass);
  return decorator('@recover', { errorClass }, (mark) => mark.method);
}

function fallbacksFor(instance: object, { methodName, options }: Mark, all: Mark[]): Mark[] {
  const fallbacks = all.filter((mark) => mark.errorClass);
  if (options?.recover === undefined) return fallbacks;
  return [options.recover].flat().flatMap((name) => {
    const marked = fallbacks.filter((mark) => mark.methodName === name);
    const method: unknown = Reflect.get(instance, name);
    if (marked.length > 0) return marked;
    if (typeof method === 'function') return [{ methodName: name, method: method as Method }];
    return refuse(`${classNameOf(instance)}.${methodName}: recover`, name, 'the name of a method of the class');
  });
}

/** The operations of an instance's `@retryable` methods, and a way to send their calls to a worker. */
export function methodsOf(instance: object): { operations: Operation[]; wire(execute: Executor): () => void } {
  const all: Mark[] = [];
  for (let holder: object | null = instance; holder; holder = Object.getPrototypeOf(holder) as object | null) {
    all.push(...(marks.get(holder) ?? []));
  }
  // Subclasses come first, so an override hides the method that it replaces.
  const durable = all.filter((mark) => mark.options);
  const visible = durable.filter((mark) => durable.find(({ methodName }) => methodName === mark.methodName) === mark);
  const operations = new Map(
    visible.map((mark) => [mark, operationOf(instance, mark, fallbacksFor(instance, mark, all))]),
  );
  return {
    operations: [...operations.values()],
    wire(execute) {
      const calls = new Map(
        durable.map((mark) => {
          const operation = operations.get(mark);
          const run = async (args: unknown[]): Promise<unknown> =>
            operation
              ? execute(operation, args, mark.options?.inline ?? 1)
              : mark.method.apply(instance, args as never[]);
          return [mark, run];
        }),
      );
      wiring.set(instance, calls);
      return () => void (wiring.get(instance) === calls && wiring.delete(instance));
    },
  };
}
