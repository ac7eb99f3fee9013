import type { Attempt, StoredOutcome } from './stored-run';
import { decode } from './stored-value';

/** How a run ended, when it ended with a value. */
export interface Outcome<Value = unknown> {
  /** `'recovered'`: the value is a recover rule's fallback. */
  status: 'succeeded' | 'recovered';
  value: Value;
  attempts: Attempt[];
  /** Set when a recovered run was also parked. */
  deadLetterId?: string;
}

/** An outcome whose `status` narrows its `value`. */
export type OutcomeOf<Succeeded, Recovered> =
  (Outcome<Succeeded> & { status: 'succeeded' }) | (Outcome<Recovered> & { status: 'recovered' });

export function readOutcome<Value>(stored: StoredOutcome): Outcome<Value> {
  return { ...stored, value: decode(stored.value) as Value };
}
