import { ConfigurationError, wholeNumber } from '../../policy/check-settings';
import { checkErrorClass, type ErrorClass } from '../../policy/error-classes';
import {
  boundCall,
  classNameOf,
  type DecoratedMethod,
  inlineOf,
  keepMethod,
  type Method,
  operationOf,
  type RetryableOptions,
} from './decorated-methods';

type AsyncMethod = (...args: never[]) => Promise<unknown>;

/** Works as a standard decorator and under `experimentalDecorators`. `Args` are read from the method that it is put on. */
export interface MethodDecoratorFor<Allowed extends Method, Args extends unknown[] = never[]> {
  <M extends Allowed>(
    method: M,
    context: ClassMethodDecoratorContext & { access: { get(object: never): (...args: Args) => unknown } },
  ): M;
  <M extends Allowed>(
    target: object,
    name: string | symbol,
    descriptor: TypedPropertyDescriptor<M> & { value?: (...args: Args) => unknown },
  ): TypedPropertyDescriptor<M>;
}

function checkPlace(label: string, name: unknown, method: unknown): Method {
  if (typeof method !== 'function')
    throw new ConfigurationError(`${label} is on ${String(name)}, which is not a method; put it on each method`);
  if (/GeneratorFunction/.test(Object.prototype.toString.call(method)))
    throw new ConfigurationError(
      `${label} is on ${String(name)}, a generator, which does its work after it has returned`,
    );
  return method as Method;
}

function decorator<Allowed extends Method, Args extends unknown[]>(
  label: string,
  details: Partial<DecoratedMethod>,
  replace: (decorated: DecoratedMethod) => Method,
): MethodDecoratorFor<Allowed, Args> {
  const decorate = (
    first: object,
    second?: ClassMethodDecoratorContext | string | symbol,
    given?: PropertyDescriptor,
  ): unknown => {
    const standard = typeof second === 'object';
    // Under jiti, which loads the config file, the stand-in for Reflect.metadata hands on the prototype itself.
    const descriptor =
      !standard && second !== undefined && given === first ? Object.getOwnPropertyDescriptor(first, second) : given;
    const methodName = String(standard ? second.name : (second ?? classNameOf(first)));
    const method = checkPlace(label, methodName, standard ? second.kind === 'method' && first : descriptor?.value);
    const decorated: DecoratedMethod = { ...details, methodName, method };
    const replacement = replace(decorated);
    decorated.replacement = replacement;
    if (replacement !== method) {
      // Frameworks such as NestJS hang metadata on the function, which its replacement must still answer for.
      Object.setPrototypeOf(replacement, method);
      Object.defineProperties(replacement, { name: { value: methodName }, length: { value: method.length } });
    }
    if (!standard) {
      keepMethod(first, decorated);
      return { ...descriptor, value: replacement };
    }
    if (second.private) decorated.readPrivate = second.access.get;
    second.addInitializer(function (this: unknown) {
      keepMethod(this as object, decorated);
    });
    return replacement;
  };
  return decorate as MethodDecoratorFor<Allowed, Args>;
}

/** Written as in Java, it would be called as the decorator itself, with more arguments than its one. */
function refuseBare(label: string, extra: unknown[]): void {
  if (extra.length > 0) throw new ConfigurationError(`${label} needs its parentheses: write ${label}()`);
}

/**
 * Makes an async method durable: its first attempt runs in the process, and a failure goes on in Temporal. With a `key`,
 * it is in Temporal from the start.
 *
 * @example
 * class Payments {
 *   @retryable({ maxAttempts: 5 }) async charge(order: Order) { return bank.charge(order, currentAttempt()); }
 * }
 */
export function retryable<Args extends unknown[] = never[]>(
  given: NoInfer<RetryableOptions<Args>> = {},
  ...extra: []
): MethodDecoratorFor<AsyncMethod, Args> {
  refuseBare('@retryable', extra);
  const options = given as unknown as RetryableOptions;
  return decorator('@retryable', { options }, (decorated) => {
    // Defining it now refuses a bad policy where it is written, not when a worker starts.
    operationOf(retryable, decorated);
    wholeNumber(`${decorated.methodName}: inline`, inlineOf(options), 0, 1000);
    return async function (this: object, ...args: unknown[]): Promise<unknown> {
      const bound = boundCall(this, decorated);
      if (bound) return bound(args);
      throw new ConfigurationError(
        `${classNameOf(this)}.${decorated.methodName} is @retryable, but no running worker has this instance; ` +
          'call startWorker({ operations: [instance] }) or connect({ operations: [instance] }) first',
      );
    };
  });
}

/**
 * Marks a fallback for the class's `@retryable` methods. It gets the error, then the failed call's arguments.
 *
 * @example
 * class Payments {
 *   @recover(BankApiError) pendingReview(error: BankApiError, orderId: string) { return 'later'; }
 * }
 */
export function recover(errorClass: ErrorClass = Error, ...extra: []): MethodDecoratorFor<Method> {
  refuseBare('@recover', extra);
  checkErrorClass("@recover's argument", errorClass);
  return decorator('@recover', { errorClass }, (decorated) => decorated.method);
}
