import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import { currentCall } from '../../operation/current-call';
import type { Operation } from '../../operation/operation';
import { storedInput } from '../../operation/input/run-input';
import { checkListeners, type Listener } from '../../operation/listeners';
import { refuse } from '../../policy/check-settings';
import type { HintsFunction } from '../../policy/hints';
import { readPolicy, type RetryPolicy } from '../../policy/policy';
import { checkRules, type RecoverRule } from '../../policy/recover';
import { defaultLogger, SILENT, type Logger } from '../../runtime/log';
import { pause } from '../../runtime/timers';
import { attemptDue } from '../advance';
import { newRun, type RunParts } from '../run';
import { runToEnd } from './run-to-end';

/**
 * What `retry` gives its function and its recover rules.
 *
 * @example
 * await retry(({ attempt, signal }) => fetch(`${url}?attempt=${attempt}`, { signal }));
 */
export interface RetryContext {
  /** Counts from 1. */
  attempt: number;
  signal: AbortSignal;
}

/**
 * A policy, and what else `retry` takes.
 *
 * @example
 * await retry(({ signal }) => fetch(url, { signal }), { maxAttempts: 4, signal: AbortSignal.timeout(5000) });
 */
export interface RetryOptions<Fallback = never> extends RetryPolicy {
  /** @default none */
  recover?: readonly RecoverRule<undefined, Fallback, RetryContext>[];
  /** @default none */
  listeners?: readonly Listener<undefined>[];
  /**
   * What an error means, where Dogged cannot tell. What it gives wins over what Dogged reads from the error.
   *
   * @default what Dogged reads from the error
   */
  hints?: HintsFunction;
  /**
   * Ends a wait at once, and allows no further attempt. `retry` then rejects with the signal's reason.
   *
   * @default it cannot be cancelled
   */
  signal?: AbortSignal;
  /**
   * Where a listener's failure is logged.
   *
   * @default pino, on standard error
   */
  logger?: Logger;
}

const NO_INPUT = z.undefined();

/** An inner call has one key over all the attempts: that which the call around `retry` gives it, or a random one. */
function lastingInnerKeys(): RunParts['innerKey'] {
  const outer = currentCall.getStore();
  const keys = new Map<string, string>();
  return (call, ordinal) => {
    const key = keys.get(`${ordinal} ${call}`) ?? outer?.innerKey(call) ?? randomUUID();
    keys.set(`${ordinal} ${call}`, key);
    return key;
  };
}

/**
 * Retries in this process, with no server. Resolves to the value, or rejects with the last error itself.
 *
 * @example
 * const rates = await retry(({ signal }) => fetchRates(signal), { maxAttempts: 4, delay: '200ms' });
 */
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
  signal.throwIfAborted();

  // A run keeps errors and values as plain data, and the caller wants the very things.
  let settled: PromiseSettledResult<Value | Fallbacks[number]> | undefined;
  const keepingResult = async (
    work: () => Promise<Value | Fallbacks[number]> | Value | Fallbacks[number],
  ): Promise<unknown> => {
    [settled] = await Promise.allSettled([(async () => work())()]);
    if (settled.status === 'rejected') throw settled.reason;
    return settled.value;
  };
  const name = fn.name || 'retry';
  const definition: Operation['definition'] = {
    name,
    input: NO_INPUT,
    hints,
    listeners: listeners as Listener[],
    run: (_input, { attempt }) => keepingResult(() => fn({ attempt, signal })),
    recover: recover.map((rule) => ({
      errorClass: rule.errorClass,
      recover: (error, _input, { attempt }) => keepingResult(() => rule.recover(error, undefined, { attempt, signal })),
    })),
  };
  const terms = { hasReconcile: false, lagMs: 0, keyLifetimeMs: Infinity };
  const operation = { name, definition, policy, terms, timeoutMs: Infinity };
  const run = newRun(operation, {
    input: storedInput(operation, undefined),
    identity: () => ({ key: '' }),
    innerKey: lastingInnerKeys(),
    logger: { ...SILENT, error: (fields, message) => (logger ?? defaultLogger()).error(fields, message) },
    cancelled: signal,
    storesNoValue: true,
    observers: [],
  });
  const ending = await runToEnd(
    () => attemptDue(run),
    (waitMs) => pause(waitMs, signal),
  );
  if (settled?.status === 'fulfilled') return settled.value;
  if (ending.status === 'failed' && ending.reason === 'cancelled') throw signal.reason;
  throw ending.status === 'failed' && ending.reason === 'policy-failed' ? run.policyError : settled?.reason;
}
