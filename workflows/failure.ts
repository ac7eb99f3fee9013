import { ApplicationFailure } from '@temporalio/workflow';
import { failureInWords, KeyConflictError } from '../core/format/errors';
import {
  type Attempt,
  type ErrorRecord,
  FAILURES,
  type FailureReason,
  type StoredFailure,
} from '../core/format/stored-run';

/** A run ended with no value. It is a Temporal failure, so left uncaught it fails the workflow instead of stalling it. */
export class OperationFailure extends ApplicationFailure {
  readonly reason: FailureReason;
  /** The last error, as plain data. */
  readonly error: ErrorRecord;
  readonly attempts: Attempt[];
  /** Absent when the run was not parked. */
  readonly deadLetterId?: string;

  constructor(id: string, failure: StoredFailure) {
    super(failureInWords(id, failure), FAILURES.run, true, [failure]);
    this.reason = failure.reason;
    this.error = failure.error;
    this.attempts = failure.attempts;
    this.deadLetterId = failure.deadLetterId;
    this.stack = '';
  }
}

export function conflictFailure(id: string, taskQueue?: string): ApplicationFailure {
  return ApplicationFailure.nonRetryable(
    new KeyConflictError(id, taskQueue).message,
    FAILURES.conflict,
    id,
    taskQueue ?? null,
  );
}
