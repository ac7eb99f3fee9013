import { fileURLToPath } from 'node:url';
import { messageOf } from '../../core/format/errors/error-record';
import { parseJson } from '../../core/format/values/parse-json';
import { checkSchema, type OutputOf, type Schema } from '../../core/operation/input/schema';
import { validate } from '../../core/operation/input/validate';
import { onlyFields, refuse } from '../../core/policy/check-settings';
import { rateLimitWaitMs } from '../../core/policy/http-status';
import { digest } from '../../core/runtime/ids';
import { readTextFile } from '../../core/runtime/read-files';
import { type RequestContext, send } from '../http/request';
import { masked, secretsOf } from '../http/secrets';
import { GraphQLResponseError, UnexpectedDataError } from './errors';
import { type Checkpoints, type Connection, nodesOf } from './pages';
import { dataOf } from './reply';

/**
 * One named query or mutation. Give `file` or `document`.
 *
 * @example
 * const name: Query = { document: '{ shop { name } }', data: z.object({ shop: z.object({ name: z.string() }) }) };
 */
export interface Query<Data = unknown> {
  /** A `.graphql` file. */
  file?: string | URL;
  /** Its text, or a typed document. A parsed one needs the `graphql` package. */
  document?: string | object;
  /** Checks the reply's `data`, and types the method's result. */
  data: Schema<unknown, Data>;
  /** Checks and types the variables. */
  variables?: Schema;
  /**
   * Take data that comes with errors, so long as it fits the schema.
   *
   * @default false
   */
  partial?: boolean;
}

/**
 * The argument of `graphqlClient`.
 *
 * @example
 * graphqlClient({ url, headers: { authorization: token }, queries: { orders: { file: 'orders.graphql', data } } });
 */
export interface GraphQLClientOptions<Queries> {
  url: string | URL;
  /** @default none */
  headers?: Record<string, string>;
  queries: Queries;
}

type VariablesOf<Q> = Q extends { variables: Schema<infer Given, unknown> }
  ? Given
  : Q extends { document: { __apiType?: (variables: infer Typed) => unknown } & object }
    ? Typed
    : Record<string, unknown>;

/**
 * A method for each query. `paginate` passes `$after`, and `connection` picks the page out of the data. Each attempt
 * reads from the first page. With `{ resume: true }` a retry goes on at the first page that was not finished, which suits a
 * loop that keeps nothing in memory.
 *
 * @example
 * const shop = graphqlClient({ url, queries: { orders: { file: 'orders.graphql', variables, data } } });
 * for await (const node of shop.orders.paginate({ first: 50 }, ({ orders }) => orders, context)) console.log(node);
 */
export type GraphQLClient<Queries extends Record<string, Query>> = {
  [Name in keyof Queries]: {
    (variables: VariablesOf<Queries[Name]>, context?: RequestContext): Promise<OutputOf<Queries[Name]['data']>>;
    paginate<Node>(
      variables: VariablesOf<Queries[Name]>,
      connection: (data: OutputOf<Queries[Name]['data']>) => Connection<Node>,
      context?: RequestContext & Checkpoints,
      options?: { resume?: boolean },
    ): AsyncGenerator<Node>;
  };
};

function jsonOf(value: unknown): string {
  return JSON.stringify(value, (_field, leaf: unknown) => (typeof leaf === 'bigint' ? String(leaf) : leaf));
}

function textOf(name: string, { file, document }: Query): string {
  if ((file === undefined) === (document === undefined))
    refuse(`queries.${name}.file`, file, 'given where document is not, and only then');
  if (file !== undefined) return readTextFile(typeof file === 'string' ? file : fileURLToPath(file));
  if (typeof document !== 'object' || !('kind' in document)) return String(document);
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- an optional dependency
  return (require('graphql') as { print(document: object): string }).print(document);
}

function methodOf(
  name: string,
  query: Query,
  { url, headers }: GraphQLClientOptions<unknown>,
): GraphQLClient<{ it: Query }>['it'] {
  onlyFields(`queries.${name}`, query, ['file', 'document', 'data', 'variables', 'partial']);
  checkSchema(`queries.${name}.data`, query.data);
  if (query.variables !== undefined) checkSchema(`queries.${name}.variables`, query.variables);
  const text = textOf(name, query);
  if (text.trim() === '') refuse(`the text of queries.${name}`, text, 'a query or a mutation');
  const mutation = /(^|\})\s*mutation\b/.test(text.replace(/#.*/g, ''));
  const mask = (words: string): string => masked(words, secretsOf(new URL(url), new Headers(headers)));
  const outcome = mutation ? 'unknown' : undefined;

  const ask = async (given: unknown, { idempotencyKey, signal }: RequestContext, paging?: object): Promise<unknown> => {
    const variables = {
      ...((query.variables ? await validate(query.variables, given, `${name}: variables`) : given) as object),
      ...paging,
    };
    const body = jsonOf({ query: text, variables });
    // Two different mutations of one run must not look like one request sent twice.
    const context = {
      signal,
      idempotencyKey: mutation && idempotencyKey ? digest([idempotencyKey, name, jsonOf(variables)]) : undefined,
    };
    // A redirect would carry the token to another host.
    const init: RequestInit = {
      method: 'POST',
      redirect: 'manual',
      headers: { 'content-type': 'application/json', accept: 'application/json', ...headers },
      body,
    };
    const response = await send(url, init, context, !mutation);
    const replyText = await response.text();
    if (!response.ok)
      throw new GraphQLResponseError(`${name}: the server redirects (${response.status}); check the URL`, {
        retryable: false,
        outcome: response.status < 307 ? outcome : undefined,
      });
    let reply: unknown;
    try {
      reply = parseJson(replyText, 'the reply');
    } catch {
      throw new GraphQLResponseError(`${name}: the reply is not JSON`, { retryable: true, outcome });
    }
    const retryAfterMs = rateLimitWaitMs((header) => response.headers.get(header));
    const data = dataOf(reply, { name, mutation, partial: query.partial, mask, retryAfterMs });
    return validate(query.data, data, `${name}: data`).catch((error: unknown) => {
      throw new UnexpectedDataError(messageOf(error), { retryable: false, outcome }, [], data);
    });
  };
  return Object.assign((variables: unknown, context: RequestContext = {}) => ask(variables, context), {
    paginate<Node>(
      variables: object,
      connection: (data: unknown) => Connection<Node>,
      context: RequestContext & Checkpoints = {},
      options: { resume?: boolean } = {},
    ) {
      onlyFields(`${name}: paginate's options`, options, ['resume']);
      const { resume = false } = options;
      if (typeof resume !== 'boolean') refuse(`${name}: resume`, resume, 'true or false');
      const field = `${name}:${digest(jsonOf(variables), 12)}`;
      return nodesOf({ name, field, server: digest(String(url), 6) }, resume ? context : {}, async (after) =>
        connection(await ask(variables, context, after === undefined ? {} : { after })),
      );
    },
  });
}

/**
 * A typed method for each named query. Values travel as variables, and every failure is an error with retry hints.
 *
 * @example
 * const shop = graphqlClient({ url, queries: { orders: { file: 'orders.graphql', variables, data } } });
 * const { orders } = await shop.orders({ first: 50 }, context);
 */
export function graphqlClient<const Queries extends Record<string, Query>>(
  options: GraphQLClientOptions<Queries>,
): GraphQLClient<Queries> {
  onlyFields("graphqlClient's options", options, ['url', 'headers', 'queries']);
  const methods = Object.entries(options.queries).map(([name, query]) => [name, methodOf(name, query, options)]);
  return Object.fromEntries(methods) as GraphQLClient<Queries>;
}
