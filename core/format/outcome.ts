import type { Attempt, StoredOutcome } from './stored/run';
import { decode } from './values/stored-value';

/**
 * How a run ended, when it ended with a value.
 *
 * @example
 * const { status, value, attempts } = await client.execute(charge, order);
 */
export interface Outcome<Value = unknown> {
  /** `'recovered'`: the value is a recover rule's fallback. */
  status: 'succeeded' | 'recovered';
  value: Value;
  attempts: Attempt[];
  /** Set when a recovered run was also parked. */
  deadLetterId?: string;
}

/**
 * An outcome whose `status` narrows its `value`.
 *
 * @example
 * const outcome = await client.execute(charge, order);
 * if (outcome.status === 'succeeded') console.log(outcome.value);
 */
export type OutcomeOf<Succeeded, Recovered> =
  (Outcome<Succeeded> & { status: 'succeeded' }) | (Outcome<Recovered> & { status: 'recovered' });

/**
 * What a wait with `until: 'pending'` gives while the provider has yet to answer.
 *
 * @example
 * const outcome = await client.execute(charge, order, { until: 'pending' });
 * if (outcome.status === 'pending') response.json(outcome.data);
 */
export interface PendingOutcome {
  status: 'pending';
  /** What was given to `context.pending`. */
  data: unknown;
}

export function readOutcome<Value>({ status, value, attempts, deadLetterId }: StoredOutcome): Outcome<Value> {
  return { status, value: decode(value) as Value, attempts, ...(deadLetterId !== undefined && { deadLetterId }) };
}
