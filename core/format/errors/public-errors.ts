import type { Refusal } from '../stored/dead-letter';
import type { Attempt, ErrorRecord, FailureReason, StoredFailure } from '../stored/run';

/**
 * The input fails the schema or a limit. Nothing was started.
 *
 * @example
 * if (error instanceof InvalidInputError) response.status(400).send(error.message);
 */
export class InvalidInputError extends Error {
  override readonly name = 'InvalidInputError';
  readonly reason = 'invalid-input';
  readonly retryable = false;
}

/**
 * The key already has a run with another input, or on another task queue. Nothing was started.
 *
 * @example
 * if (error instanceof KeyConflictError) response.sendStatus(409);
 */
export class KeyConflictError extends Error {
  override readonly name = 'KeyConflictError';

  constructor(
    /** The id of the run that holds the key. */
    readonly id: string,
    /** That run's task queue, where it is not the asker's. */
    readonly taskQueue?: string,
    message?: string,
  ) {
    super(
      message ??
        (taskQueue === undefined
          ? `${id} already ran with a different input; send the same input to join it, or use another key`
          : `${id} belongs to the task queue "${taskQueue}"; task queues of one namespace share their keys, so put the tenant in the key`),
    );
  }
}

/**
 * `settle` was given an answer that contradicts how the run has ended, or an earlier answer. The outcome stands, and the
 * answer is parked as `contradicted`.
 *
 * @example
 * if (error instanceof SettleConflictError) alertFinance(error.message);
 */
export class SettleConflictError extends Error {
  override readonly name = 'SettleConflictError';
}

/**
 * A command has been sent, and may yet take effect, but no worker has said whether it does. Sending it again is safe.
 *
 * @example
 * if (error instanceof UndecidedError) response.sendStatus(503);
 */
export class UndecidedError extends Error {
  override readonly name = 'UndecidedError';
}

/**
 * The breaker was still open when `maxElapsed` ended a run that had made no attempt.
 *
 * @example
 * recover: [on(BreakerOpenError, () => 'TRY_LATER')]
 */
export class BreakerOpenError extends Error {
  override readonly name = 'BreakerOpenError';
}

export function failureInWords(id: string, { reason, error, attempts, deadLetterId }: StoredFailure): string {
  const count = attempts.findLast(({ free }) => !free)?.attempt ?? 0;
  const parked = deadLetterId ? ` Parked as ${deadLetterId}` : '';
  const message = error.message.replace(/\.$/, '');
  return `${id} failed (${reason}) after ${count} attempt${count === 1 ? '' : 's'}: ${error.type}: ${message}.${parked}`;
}

/**
 * A run ended with no value.
 *
 * @example
 * if (error instanceof OperationFailedError) console.log(error.reason, error.deadLetterId);
 */
export class OperationFailedError extends Error {
  override readonly name = 'OperationFailedError';
  readonly reason: FailureReason;
  /** The last error, as plain data. */
  override readonly cause: ErrorRecord;
  readonly attempts: Attempt[];
  /** Absent when the run was not parked. */
  readonly deadLetterId?: string;

  constructor(id: string, failure: StoredFailure) {
    super(failureInWords(id, failure));
    this.reason = failure.reason;
    this.cause = failure.error;
    this.attempts = failure.attempts;
    this.deadLetterId = failure.deadLetterId;
  }
}

/**
 * A dead letter was left as it is. `code` says why.
 *
 * @example
 * if (error instanceof DeadLetterError && error.code === 'stale') showItAgain();
 */
export class DeadLetterError extends Error {
  override readonly name = 'DeadLetterError';
  readonly code: Refusal['code'];

  constructor({ code, message }: Refusal) {
    super(message);
    this.code = code;
  }
}
