import { readyStart, START_FIELDS, type StartOptions } from '../client/starts/start-options';
import type { Operation } from '../core/operation/operation';
import { onlyFields, refuse } from '../core/policy/check-settings';
import { INSERT, type Queryable } from './table';

/**
 * Writes a start in your transaction, so that the run begins if and only if that commits. Bad input is refused here.
 * `delay` and `expires` count from now. Resolves to the run's id.
 *
 * @example
 * await transaction.query('INSERT INTO orders (id, cents) VALUES ($1, $2)', [order.orderId, order.cents]);
 * await enqueue(transaction, charge, order);
 */
export async function enqueue<Input>(
  transaction: Queryable,
  operation: Operation<Input, unknown> | string,
  input: NoInfer<Input>,
  options: Omit<StartOptions, 'inline'> = {},
): Promise<{ id: string }> {
  if (typeof transaction?.query !== 'function')
    refuse("enqueue's first argument", transaction, 'a transaction with query(text, values)');
  onlyFields("enqueue's options", options, START_FIELDS);
  const { operation: known, ...spec } = (await readyStart(operation, input, options)).spec;
  spec.start.priority ??= known?.definition.priority;
  await transaction.query(INSERT, [spec.name, spec.id, JSON.stringify(spec)]);
  return { id: spec.id };
}
