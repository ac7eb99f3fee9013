// The call of a user's function that the present code is running in, however many awaits and modules lie between.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { AttemptContext } from './context';

export interface CurrentCall {
  /** A call of `runBatch` has none. */
  readonly context?: AttemptContext;
  /** The nearest call of an operation's, which a try of `retry` is not. There is none once that has ended. */
  readonly ofOperation?: CurrentCall;
  /** The id of its run. A call of `runBatch` has that of its first item. */
  readonly runId: string;
  /** No earlier attempt can have made the same inner calls durable. */
  readonly isFirst: boolean;
  /**
   * The key for an inner call that has none of its own. `call` stands for its operation and input. There is none once
   * this call has ended: what it has left running is no part of it.
   */
  innerKey(call: string): string | undefined;
  /** The fingerprint by which an inner call with no key is known: its own, or that of the same call in an earlier attempt. */
  lastingFingerprint(operation: string, input: unknown, own: string): string;
  /** Waits for an inner call, without keeping from it a slot that it needs. */
  awaitInner<Value>(inner: { operation: string; isDurable: boolean }, work: () => Promise<Value>): Promise<Value>;
}

export const currentCall = new AsyncLocalStorage<CurrentCall>();

/** Waits for an operation, from inside a call or not. */
export function asInnerCall<Value>(
  inner: { operation: string; isDurable: boolean },
  work: () => Promise<Value>,
): Promise<Value> {
  return currentCall.getStore()?.awaitInner(inner, work) ?? work();
}

/**
 * The context of the attempt that the present code is running in, as for a `@retryable` or `@recover` method.
 *
 * @example
 * const { idempotencyKey, signal } = currentAttempt();
 */
export function currentAttempt(): AttemptContext {
  const context = currentCall.getStore()?.context;
  if (!context)
    throw new Error('currentAttempt() works only inside a @retryable or @recover method that Dogged called');
  return context;
}
