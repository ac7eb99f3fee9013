import type { ErrorHints } from '../../core/policy/error-classes';
import { FULLY_HINTED } from '../../core/policy/hints';

/** An error that carries hints for the retry policy. */
export abstract class HintedError extends Error implements ErrorHints {
  readonly retryable?: boolean;
  readonly retryAfter?: number;
  readonly outcome?: 'unknown';

  constructor(message: string, hints: ErrorHints) {
    super(message);
    Object.assign(this, hints);
    Object.defineProperty(this, FULLY_HINTED, { value: hints.retryable !== undefined });
  }
}

/**
 * The server answered with a status of 400 or more, or with a redirect that must not be followed.
 *
 * @example
 * retry: { retryIf: (error) => !(error instanceof HttpError && error.status === 402) }
 */
export class HttpError extends HintedError {
  override readonly name = 'HttpError';

  constructor(
    message: string,
    readonly status: number,
    /** Its first 4,096 characters, with the request's secrets masked. */
    readonly body: string,
    hints: ErrorHints = {},
  ) {
    super(message, hints);
  }
}

/**
 * No whole answer came. `outcome` is `'unknown'` where the server may have acted.
 *
 * @example
 * if (error instanceof NetworkError) console.log(error.code, error.outcome);
 */
export class NetworkError extends HintedError {
  override readonly name = 'NetworkError';

  constructor(
    message: string,
    /** Node's, such as `ECONNREFUSED`. */
    readonly code: string,
    hints: ErrorHints = {},
  ) {
    super(message, hints);
  }
}
