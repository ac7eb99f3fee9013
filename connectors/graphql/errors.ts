import type { ErrorHints } from '../../core/policy/error-classes';
import { HintedError } from '../http/errors';

/**
 * One entry of a reply's `errors`, or of a mutation's `userErrors`.
 *
 * @example
 * if (error instanceof GraphQLResponseError) console.log(error.errors.map(({ path }) => path));
 */
export interface GraphQLProblem {
  message: string;
  code?: string;
  /** The `path` of an error, or the `field` of a user error. */
  path?: (string | number)[];
}

/**
 * A reply with status 200 that did not give what was asked for.
 *
 * @example
 * if (error instanceof GraphQLResponseError) console.log(error.code, error.errors);
 */
export class GraphQLResponseError extends HintedError {
  override readonly name: string = this.constructor.name;
  /** The first code among the errors. */
  readonly code?: string;

  constructor(
    message: string,
    hints: ErrorHints,
    readonly errors: GraphQLProblem[] = [],
    /** Whatever data came, unchecked. */
    readonly data?: unknown,
  ) {
    super(message, hints);
    this.code = errors.find(({ code }) => code)?.code;
  }
}

/**
 * The query cost more than is left. `retryAfter` is how long the budget takes to come back.
 *
 * @example
 * if (error instanceof ThrottledError) console.log(error.retryAfter);
 */
export class ThrottledError extends GraphQLResponseError {}

/**
 * Some fields came, and others failed.
 *
 * @example
 * if (error instanceof PartialDataError) console.log(error.data, error.errors);
 */
export class PartialDataError extends GraphQLResponseError {}

/**
 * A mutation refused its input. It is not retried.
 *
 * @example
 * recover: [on(UserErrorsError, ({ errors }) => errors.map(({ message }) => message))]
 */
export class UserErrorsError extends GraphQLResponseError {}

/**
 * The data fails the query's schema. It is not retried.
 *
 * @example
 * if (error instanceof UnexpectedDataError) console.error(error.message);
 */
export class UnexpectedDataError extends GraphQLResponseError {}

/**
 * The server gave a cursor for the second time, or none though it has more pages. It is not retried.
 *
 * @example
 * recover: [on(RepeatedCursorError, () => 'INCOMPLETE')]
 */
export class RepeatedCursorError extends GraphQLResponseError {}
