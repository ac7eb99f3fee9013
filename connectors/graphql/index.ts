/** @module dogged/graphql */

export { type GraphQLClient, graphqlClient, type GraphQLClientOptions, type Query } from './client';
export {
  GraphQLResponseError,
  type GraphQLProblem,
  PartialDataError,
  RepeatedCursorError,
  ThrottledError,
  UnexpectedDataError,
  UserErrorsError,
} from './errors';
export type { Connection } from './pages';
