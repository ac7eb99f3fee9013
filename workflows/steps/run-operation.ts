import type { Outcome } from '../../core/format/outcome';
import type { Operation } from '../../core/operation/operation';
import { OperationFailure } from '../run/failure';
import { outcomeOf, startAsChild } from './run-as-child';
import { awaitParked, type Resolved } from './waits';

export type Types<O> = O extends Operation<infer Input, infer Value> ? { input: Input; value: Value } : never;

/**
 * Options for `runOperation`.
 *
 * @example
 * await runOperation('charge', order, { key: order.orderId, whenParked: 'wait' });
 */
export interface StepOptions {
  /**
   * The run's identity. It wins over the operation's `key`.
   *
   * @default the operation's `key`, or one that is this step's alone
   */
  key?: string;
  /**
   * Where the operation's workers are.
   *
   * @default this workflow's task queue
   */
  taskQueue?: string;
  /**
   * With `'wait'`, a step that is parked waits: a redrive or `resolve` gives it its value, and a discard throws.
   *
   * @default 'throw'
   */
  whenParked?: 'throw' | 'wait';
}

/** Goes on from a step's failure as `whenParked` says. */
export async function afterFailedStep(error: unknown, options: StepOptions): Promise<Resolved> {
  const deadLetterId =
    error instanceof OperationFailure && options.whenParked === 'wait' ? error.deadLetterId : undefined;
  const resolved = deadLetterId === undefined ? undefined : await awaitParked(deadLetterId, options, false);
  if (!resolved) throw error;
  return resolved;
}

/**
 * Runs an operation as one step of your own workflow, and waits for its outcome. Throws `OperationFailure` if it ends
 * with no value. For types, import the operation as a type.
 *
 * @example const { value } = await runOperation<typeof charge>('charge', order);
 */
export async function runOperation<O extends Operation<unknown, unknown> = Operation>(
  name: O['name'],
  input: Types<O>['input'],
  options: StepOptions = {},
): Promise<Outcome<Types<O>['value']>> {
  try {
    const { id, result } = await startAsChild(name, input, options);
    return await outcomeOf(id, await result);
  } catch (error) {
    return (await afterFailedStep(error, options)).outcome;
  }
}
