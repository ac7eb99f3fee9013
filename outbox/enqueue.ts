import { connectionOf, type DoggedClient } from '../client/client';
import { readyStart, START_FIELDS, type StartOptions } from '../client/starts/start-options';
import { messageOf } from '../core/format/errors/error-record';
import type { Operation } from '../core/operation/operation';
import { ConfigurationError, onlyFields, refuse } from '../core/policy/check-settings';
import { explainMissing } from './database';
import { textFor } from './row-text';
import { INSERT, INSERT_WITH_NO_CLIENT, NAME_THE_CLIENT, type Queryable } from './table';

/**
 * The options of a start, and whose start it is.
 *
 * @example
 * await enqueue(transaction, charge, order, { client, delay: '2h' });
 */
export interface EnqueueOptions extends Omit<StartOptions, 'inline'> {
  /**
   * Only a relay on this client's task queue starts the row, and the client's payload codec encodes it. Temporal is not called.
   *
   * @default none, which is refused where the outbox's relays have several task queues or a codec
   */
  client?: DoggedClient;
}

/** A driver may put the statement before PostgreSQL's own words. */
function explain(error: unknown): never {
  const refusal = new RegExp(`(a relay of this outbox|this outbox has).*${NAME_THE_CLIENT}`).exec(messageOf(error));
  if (refusal) throw new ConfigurationError(refusal[0]);
  return explainMissing(error);
}

/**
 * Writes a start in your transaction, so that the run begins if and only if that commits. Bad input is refused here.
 * `delay` and `expires` count from now. Resolves to the run's id.
 *
 * @example
 * await transaction.query('INSERT INTO orders (id, cents) VALUES ($1, $2)', [order.orderId, order.cents]);
 * await enqueue(transaction, charge, order, { client });
 */
export async function enqueue<Input>(
  transaction: Queryable,
  operation: Operation<Input, unknown> | string,
  input: NoInfer<Input>,
  options: EnqueueOptions = {},
): Promise<{ id: string }> {
  if (typeof transaction?.query !== 'function')
    refuse("enqueue's first argument", transaction, 'a transaction with query(text, values)');
  onlyFields("enqueue's options", options, [...START_FIELDS, 'client']);
  const { client, ...startOptions } = options;
  const connection = client === undefined ? undefined : connectionOf(client);
  const { operation: known, ...spec } = (await readyStart(operation, input, startOptions)).spec;
  spec.start.priority ??= known?.definition.priority;
  const text = connection ? await textFor(connection, spec) : JSON.stringify(spec);
  await transaction
    .query(connection ? INSERT : INSERT_WITH_NO_CLIENT, [spec.name, spec.id, text])
    .then(undefined, explain);
  return { id: spec.id };
}
