import { decide } from '../policy/decide';
import { type HintsFunction, hintsWith } from '../policy/hints';
import { readPolicy, type RetryPolicy } from '../policy/policy';
import { checkRules, chooseRule, type RecoverRule } from '../policy/recover';
import { refuse } from '../policy/check-settings';
import { recordError, toError } from '../format/error-record';
import { checkListeners, type Listener, tell } from '../operation/listeners';
import { defaultLogger, type Logger } from '../runtime/log';
import { pause } from '../runtime/timers';

/** What `retry` gives its function and its recover rules. */
export interface RetryContext {
  /** Counts from 1. */
  attempt: number;
  signal: AbortSignal;
}

/** A policy, and what else `retry` takes. */
export interface RetryOptions<Fallback = never> extends RetryPolicy {
  recover?: readonly RecoverRule<undefined, Fallback, RetryContext>[];
  listeners?: readonly Listener<undefined>[];
  /** What an error means, where Dogged cannot tell. What it gives wins over what Dogged reads from the error. */
  hints?: HintsFunction;
  /** Ends a wait at once, and allows no further attempt. `retry` then rejects with the signal's reason. */
  signal?: AbortSignal;
  /** Where a listener's failure is logged. Default: pino, on standard error. */
  logger?: Logger;
}

/** Retries in this process, with no server. Resolves to the value, or rejects with the last error itself. */
export async function retry<Value, Fallback = never, Fallbacks extends readonly unknown[] | [] = Fallback[]>(
  fn: (context: RetryContext) => Value | Promise<Value>,
  options: Omit<RetryOptions, 'recover'> & {
    recover?: { readonly [Index in keyof Fallbacks]: RecoverRule<undefined, Fallbacks[Index], RetryContext> };
  } = {},
): Promise<Value | Fallbacks[number]> {
  const {
    recover = [],
    listeners = [],
    signal = new AbortController().signal,
    logger,
    hints,
    ...given
  } = options as RetryOptions<Fallbacks[number]>;
  if (typeof fn !== 'function') refuse("retry's first argument", fn, 'a function');
  if (hints !== undefined && typeof hints !== 'function') refuse('retry.hints', hints, 'a function');
  const policy = readPolicy(given);
  checkRules('retry.recover', recover);
  checkListeners('retry.listeners', listeners);
  let attempt = 1;
  const tellListeners = async (hook: keyof Listener, fields: object = {}): Promise<void> => {
    if (listeners.length === 0) return;
    const event = { operation: fn.name || 'retry', key: '', input: undefined, attempt, ...fields };
    await tell(listeners as Listener[], hook, event, logger ?? defaultLogger());
  };
  const hintsFailed = (fault: unknown): void =>
    (logger ?? defaultLogger()).error({ error: recordError(fault) }, 'hints failed');

  signal.throwIfAborted();
  await tellListeners('onOpen');
  const startedMs = Date.now();
  let closing: object | undefined;
  try {
    for (; ; attempt++) {
      try {
        const value = await fn({ attempt, signal });
        closing = { status: 'succeeded' };
        await tellListeners('onSuccess', { value });
        return value;
      } catch (thrown) {
        const error = toError(thrown);
        const elapsedMs = Date.now() - startedMs;
        const decision = decide(policy, { error, hints: hintsWith(hints, error, hintsFailed), attempt, elapsedMs });
        await tellListeners('onError', { error, waitMs: decision.retry ? decision.waitMs : undefined });
        if (decision.retry) await pause(decision.waitMs, signal);
        closing = { status: 'failed', reason: 'cancelled', error };
        signal.throwIfAborted();
        if (decision.retry) continue;
        closing = { ...closing, reason: decision.reason };
        if (decision.reason === 'policy-failed') throw decision.policyError;
        const rule = chooseRule(recover, error);
        if (!rule) throw thrown;
        const fallback = await rule.recover(error as never, undefined, { attempt, signal });
        closing = { ...closing, status: 'recovered' };
        return fallback;
      }
    }
  } finally {
    await tellListeners('onClose', closing);
  }
}
