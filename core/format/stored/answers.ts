// The commands that are addressed to a key. Stored by Temporal, under the same rule as run.ts.
import type { ErrorHints } from '../../policy/error-classes';
import type { Calls } from './calls';
import type { Attempt, EndValue, ErrorRecord, StoredValue } from './run';

/** The `settle` signal: what the provider has said of a run. `about` is the mark of the idempotency key that it names. */
export type Answer = { id: string } & ({ value?: StoredValue; about?: string } | { error: AnsweredError });

export interface AnsweredError {
  record: ErrorRecord;
  /** The names of its class and that class's ancestors, nearest first. */
  classes: string[];
  hints: Pick<ErrorHints, 'retryable' | 'retryAfter'>;
  /** Equal for a repeat: it is made from the caller's id, or else from the error. */
  tag: string;
  hasOwnId: boolean;
  about?: string;
  /** When it first reached a workflow. It says nothing of an attempt that began later. */
  heardAtMs?: number;
  /** Only where `heardAtMs` is absent: what was stored in its place. */
  atMs?: number;
  /** An earlier attempt was failed by the very same words. */
  mayBeRepeat?: boolean;
}

/** The commands that a run has had. */
export interface Answers {
  /** Not yet acted on. */
  waiting: Answer[];
  /** The ids of the latest ones, and the tags of the errors that it has acted on. */
  seen: string[];
  /** They came after a value, and may contradict it. */
  late?: Answer[];
  joined?: JoinedCalls[];
  cancels?: CancelNote[];
}

/** The answer to the `settlement` query: how the run has, or will, end. If it is `parked`, its dead letter decides. */
export interface Settlement extends EndValue {
  status: 'succeeded' | 'recovered' | 'failed' | 'parked';
}

/** The `calls` signal: a start has made these attempts inline, and then found its key taken. */
export interface JoinedCalls {
  id: string;
  calls: Calls;
  attempts: Attempt[];
}

/** The `cancel` signal. */
export interface CancelNote {
  id: string;
  by?: string;
  note?: string;
  discard?: boolean;
}

/** An answer that its key's owner has closed on, and that must still be compared with the key's ending. */
export interface UnusedAnswer {
  operation: string;
  key: string;
  answer: Answer;
  /** The run that has yet to close. */
  after?: { workflowId: string; runId: string };
}
