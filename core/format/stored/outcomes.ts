import type { Held } from './held';
import type { Labels } from './labels';
import type { Author, ErrorRecord, FailureReason, Pinned, RunResult, Source, StoredValue } from './run';

// Endings on their way to `onOutcome`. Stored by Temporal, under the same rule as run.ts.

/**
 * `'resolved'`: its dead letter has ended well. `'discarded'` is also for a run that failed and was not to be parked.
 * `'contradicted'`: the provider has since said otherwise, and that answer is parked.
 *
 * @example
 * const isPaid = (status: OutcomeStatus): boolean => status === 'succeeded' || status === 'resolved';
 */
export type OutcomeStatus = 'succeeded' | 'recovered' | 'parked' | 'resolved' | 'discarded' | 'contradicted';

/**
 * What `onOutcome` is told.
 *
 * @example
 * onOutcome: ({ id, key, status }) => console.log(id, key, status)
 */
export interface OutcomeEvent<Input = unknown, Value = unknown> extends Author {
  /** The same for a repeat, and for no other ending. */
  id: string;
  operation: string;
  key: string;
  /** As `run` had it. For a run that was parked for its input, it need not fit the schema. */
  input: Input;
  status: OutcomeStatus;
  /** When it ended, in ISO 8601 and by Temporal's clock. */
  at: string;
  value?: Value;
  reason?: FailureReason;
  /** The last error, with the provider's `code` and `subcode`, and no stack. Absent after a success. */
  error?: ErrorRecord;
  /** Where the operation has them. */
  subject?: string;
  tenant?: string;
}

/** The `outcome` signal. */
export interface OutcomeNotice extends Omit<OutcomeEvent<StoredValue, StoredValue>, 'at'> {
  /** Absent only in stored notices. */
  at?: string;
  pinned?: Pinned;
  /** In their place, where they are too large for a signal, or many notices wait. */
  held?: Held<Pick<OutcomeNotice, 'input' | 'pinned' | 'value'>>;
  /** Where it is also to be written, and under which Kafka key. */
  topic?: { name: string; taskQueue: string; sourceTopic: string; key?: string | null };
}

/** An ending, as whoever saw it knows it. */
export interface Ended extends Omit<OutcomeNotice, 'id' | 'topic' | 'input' | 'held' | 'subject' | 'tenant'> {
  labels?: Labels;
  input?: StoredValue;
  /** Names this ending among those of its key, and is the same if it is told again. */
  name: string;
  source?: Source;
  /** The operation had a hook when the run began, which a worker that does not know the operation cannot see. */
  tellsOutcome?: boolean;
}

export function withoutStack({ stack: _stack, ...error }: ErrorRecord): ErrorRecord {
  return error;
}

/** Only these fields, of a request, a cancel or an entry of the audit. */
export function authorOf({ by, note, approvedBy }: Author = {}): Author {
  return { by, note, approvedBy };
}

/** Whoever has cancelled the run, unless it has succeeded all the same; or else whoever has asked for its redrive. */
export function authorOfEnding({ status }: Pick<RunResult, 'status'>, askedBy?: Author, cancel?: Author): Author {
  return authorOf(cancel && status !== 'succeeded' ? cancel : askedBy);
}

function outcomeStatusOf(ending: RunResult, isRedrive: boolean): OutcomeStatus {
  if (ending.status === 'succeeded') return isRedrive ? 'resolved' : 'succeeded';
  if (ending.status === 'recovered') return 'recovered';
  if (ending.reason === 'contradicted') return 'contradicted';
  return ending.park || isRedrive ? 'parked' : 'discarded';
}

/** The fields of an `Ended` that the ending gives. */
export function endedAs(ending: RunResult, isRedrive: boolean): Pick<Ended, 'status' | 'value' | 'reason' | 'error'> {
  return {
    status: outcomeStatusOf(ending, isRedrive),
    value: ending.value,
    reason: 'reason' in ending ? ending.reason : undefined,
    error: 'error' in ending ? withoutStack(ending.error) : undefined,
  };
}
