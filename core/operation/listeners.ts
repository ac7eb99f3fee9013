import { recordError } from '../format/errors/error-record';
import type { FailureReason } from '../format/stored/run';
import { onlyFields, refuse } from '../policy/check-settings';
import type { Logger } from '../runtime/log';
import { within } from '../runtime/timers';

/**
 * What every listener call is told.
 *
 * @example
 * listeners: [{ onOpen: ({ operation, key }) => console.log(`${operation} has begun for ${key}`) }]
 */
export interface ListenerEvent<Input = unknown> {
  operation: string;
  key: string;
  input: Input;
  /** Counts from 1. */
  attempt: number;
}

/**
 * Watches runs. Each call comes at least once. One that throws, or takes over 5 s, is logged and changes nothing.
 *
 * @example
 * listeners: [{ onError: ({ key, attempt, waitMs }) => console.warn(key, attempt, waitMs) }]
 */
export interface Listener<Input = unknown> {
  /** Before the first attempt. */
  onOpen?(event: ListenerEvent<Input>): unknown;
  /** After each failed attempt. `waitMs` is absent when no attempt follows. */
  onError?(event: ListenerEvent<Input> & { error: Error; waitMs?: number }): unknown;
  onSuccess?(event: ListenerEvent<Input> & { value: unknown }): unknown;
  /** Last, however the run ended. */
  onClose?(
    event: ListenerEvent<Input> & {
      status: 'succeeded' | 'recovered' | 'failed';
      reason?: FailureReason;
      error?: Error;
    },
  ): unknown;
}

const HOOKS = ['onOpen', 'onError', 'onSuccess', 'onClose'] as const;
const HOOK_TIMEOUT_MS = 5000;

export function checkListeners(field: string, listeners: unknown): void {
  if (!Array.isArray(listeners)) refuse(field, listeners, 'a list');
  listeners.forEach((listener: object | null, index) => {
    if (!listener || !HOOKS.some((hook) => hook in listener)) onlyFields(`${field}[${index}]`, listener, HOOKS);
  });
}

/** Runs a user's hook so that nothing it does reaches the run. Resolves to whether it returned in time. */
export async function contained(
  logger: Logger,
  fields: object,
  name: string,
  hook: () => unknown,
  timeoutMs = HOOK_TIMEOUT_MS,
): Promise<boolean> {
  try {
    await within(timeoutMs, hook, () => new Error(`it took longer than ${timeoutMs} ms`));
    return true;
  } catch (error) {
    logger.error({ ...fields, error: recordError(error) }, `${name} failed`);
    return false;
  }
}

export async function tell<Hook extends keyof Listener>(
  listeners: readonly Listener[],
  hook: Hook,
  event: Parameters<NonNullable<Listener[Hook]>>[0],
  logger: Logger,
): Promise<void> {
  const fields = { operation: event.operation, key: event.key };
  for (const listener of listeners) {
    if (listener[hook]) await contained(logger, fields, `a listener's ${hook}`, () => listener[hook]?.(event as never));
  }
}
