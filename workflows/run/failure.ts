import { ApplicationFailure } from '@temporalio/workflow';
import { failureInWords, KeyConflictError } from '../../core/format/errors/public-errors';
import {
  type Attempt,
  type ErrorRecord,
  FAILURES,
  type FailureReason,
  type StoredFailure,
} from '../../core/format/stored/run';

/**
 * A run ended with no value. It is a Temporal failure, so left uncaught it fails the workflow instead of stalling it.
 *
 * @example
 * if (error instanceof OperationFailure) console.log(error.reason, error.deadLetterId);
 */
export class OperationFailure extends ApplicationFailure {
  readonly reason: FailureReason;
  /** The last error, as plain data. */
  readonly error: ErrorRecord;
  readonly attempts: Attempt[];
  /** Absent when the run was not parked. */
  readonly deadLetterId?: string;

  constructor(id: string, failure: StoredFailure, sent?: { message: string; type: string; details: unknown[] }) {
    super(sent?.message ?? failureInWords(id, failure), sent?.type ?? FAILURES.run, true, sent?.details ?? [failure]);
    this.reason = failure.reason;
    this.error = failure.error;
    this.attempts = failure.attempts;
    this.deadLetterId = failure.deadLetterId;
    this.stack = '';
  }
}

/** To Temporal it has a type of its own, by which a client knows it for a `KeyConflictError`. */
export function conflictFailure(id: string, taskQueue?: string): OperationFailure {
  const { name, message } = new KeyConflictError(id, taskQueue);
  const failure: StoredFailure = { reason: 'conflict', error: { type: name, message }, attempts: [] };
  return new OperationFailure(id, failure, { message, type: FAILURES.conflict, details: [id, taskQueue ?? null] });
}
