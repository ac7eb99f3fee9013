import type { z } from 'zod';
import type { ErrorClass } from '../policy/error-classes';
import type { RecoverRule } from '../policy/recover';
import { checkedOperation } from './check-definition';
import type { AttemptContext } from './context';
import type { InputOf, OutputOf, Schema as AnySchema } from './input/schema';
import type { Awaitable, BatchOperationDefinition, Operation, OperationDefinition } from './operation';

/** A definition whose rules each have a fallback of their own type. */
type Given<Schema extends AnySchema, Value, Fallbacks extends readonly unknown[]> = (
  | Omit<OperationDefinition<Schema, Value, never>, 'recover'>
  | Omit<BatchOperationDefinition<Schema, Value, never>, 'recover'>
) & {
  recover?: { readonly [Index in keyof Fallbacks]: RecoverRule<OutputOf<Schema>, Fallbacks[Index], AttemptContext> };
};

type Defined<Input, Value, Fallback, Name extends string> = Operation<
  Input,
  Value | Fallback,
  Value,
  [Fallback] extends [never] ? Value : Fallback,
  Name
>;

/**
 * Defines an operation. Throws `ConfigurationError` for a bad field.
 *
 * @example
 * const charge = defineOperation({
 *   name: 'charge',
 *   input: z.object({ orderId: z.string(), cents: z.number() }),
 *   key: (order) => order.orderId,
 *   retry: { maxAttempts: 5, delay: '1s', multiplier: 2 },
 *   run: (order, { idempotencyKey }) => bank.charge(order, { idempotencyKey }),
 * });
 */
export function defineOperation<
  Schema extends z.ZodType,
  Value,
  Fallback = never,
  Fallbacks extends readonly unknown[] | [] = Fallback[],
  Name extends string = string,
>(given: Given<Schema, Value, Fallbacks> & { name: Name }): Defined<z.input<Schema>, Value, Fallbacks[number], Name>;
/** The same, with any other Standard Schema. */
export function defineOperation<
  Schema extends AnySchema,
  Value,
  Fallback = never,
  Fallbacks extends readonly unknown[] | [] = Fallback[],
  Name extends string = string,
>(given: Given<Schema, Value, Fallbacks> & { name: Name }): Defined<InputOf<Schema>, Value, Fallbacks[number], Name>;
export function defineOperation(given: object): Operation {
  return checkedOperation(given as Operation['definition']);
}

/**
 * TypeScript types a call that gives a function after the arguments around it, which is how a rule learns its input.
 *
 * @example
 * recover: [on(BankApiError, (_error, order) => `${order.orderId} needs review`)]
 */
export interface CallableRule<Input, Value, Context> extends RecoverRule<Input, Value, Context> {
  (error: never, input: Input, context: Context): Awaitable<Value>;
}

/**
 * A recover rule: the value to end with when the last error is of this class.
 *
 * @example
 * recover: [on(BankApiError, () => 'PENDING_REVIEW')]
 */
export function on<E extends Error, Input, Value, Context = AttemptContext>(
  errorClass: ErrorClass<E>,
  recover: (error: E, input: Input, context: Context) => Awaitable<Value>,
): CallableRule<Input, Value, Context> {
  const rule = { errorClass, recover };
  return Object.assign((error: never, input: Input, context: Context) => recover(error, input, context), rule);
}
