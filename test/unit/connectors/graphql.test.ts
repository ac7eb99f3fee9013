import { graphqlClient } from 'dogged/graphql';
import { parse } from 'graphql';
import { z } from 'zod';
import { jsonOf, listen } from '../../support/http';
import { scratchFile } from '../../support/processes';
import { collect, rejectionOf } from '../../support/temporal';

const QUERY = 'query ($id: ID!) { shop(id: $id) { name } }';
const MUTATION = 'mutation { pay { userErrors { field message } } }';

async function clientOf(reply, query = {}) {
  const asked = [];
  const url = await listen(async (request, response) => {
    asked.push(await jsonOf(request));
    response.end(JSON.stringify(typeof reply === 'function' ? reply(asked.at(-1)) : reply));
  });
  const ask = { document: query.file ? undefined : QUERY, data: z.any(), ...query };
  return { asked, ask: graphqlClient({ url, headers: { 'x-token': 'SECRET' }, queries: { ask } }).ask };
}

test.each([
  ['text', () => ({})],
  ['a file saved as UTF-16', () => ({ file: scratchFile('q.graphql', Buffer.from(`\ufeff${QUERY}\r\n`, 'utf16le')) })],
  ['a parsed document', () => ({ document: parse(QUERY) })],
])('a query from %s sends its values as variables', async (_form, query) => {
  const { ask, asked } = await clientOf({ data: { shop: { name: 'x' } } }, query());
  const variables = { id: '") { secrets }' };
  expect(await ask(variables)).toEqual({ shop: { name: 'x' } });
  expect(asked.map((body) => ({ ...body, query: body.query.replace(/\s+/g, ' ').trim() }))).toEqual([
    { query: QUERY, variables },
  ]);
});

test('an empty query file is refused where the client is made', async () => {
  await expect(clientOf({}, { file: scratchFile('q.graphql', '') })).rejects.toThrow('the text of queries.ask is ""');
});

test.each([
  [{ errors: [{ type: 'RATE_LIMITED', message: 'slow down' }] }, { name: 'ThrottledError', retryable: true }],
  [
    { data: null, errors: [{ type: 'NOT_FOUND', message: 'gone' }] },
    { code: 'NOT_FOUND', retryable: false },
  ],
])("GitHub's %j is read by its type", async (reply, error) => {
  expect(await rejectionOf((await clientOf(reply)).ask({}))).toMatchObject(error);
});

const coded = (code) => [{ message: 'SECRET failed', extensions: { code } }];
const cost = (requestedQueryCost) => ({
  cost: { requestedQueryCost, throttleStatus: { maximumAvailable: 1000, currentlyAvailable: 2, restoreRate: 50 } },
});

test.each([
  [
    { errors: coded('THROTTLED'), extensions: cost(152) },
    {},
    { name: 'ThrottledError', retryable: true, retryAfter: 3000 },
  ],
  [{ errors: coded('THROTTLED'), extensions: cost(5000) }, {}, { name: 'ThrottledError', retryable: false }],
  [
    { errors: coded('MAX_COST_EXCEEDED') },
    {},
    { code: 'MAX_COST_EXCEEDED', retryable: false, message: 'ask: *** failed' },
  ],
  [{ errors: coded('INTERNAL_SERVER_ERROR') }, { document: MUTATION }, { retryable: true, outcome: 'unknown' }],
  [{ errors: [{ message: 'no such field' }] }, {}, { name: 'GraphQLResponseError', retryable: false }],
  [{ data: null }, {}, { retryable: true, message: 'ask: the reply holds no data' }],
  [
    { data: { a: 1, b: null }, errors: coded('ACCESS_DENIED') },
    {},
    { name: 'PartialDataError', retryable: false, data: { a: 1 } },
  ],
  [
    { data: { pay: { userErrors: [{ field: ['amount'], message: 'too low' }] } } },
    { document: MUTATION },
    { name: 'UserErrorsError', retryable: false, message: 'ask: amount: too low' },
  ],
  [{ data: { a: 1 } }, { data: z.object({ a: z.string() }) }, { name: 'UnexpectedDataError', retryable: false }],
])('the reply %j is a typed error', async (reply, query, expected) => {
  expect(await rejectionOf((await clientOf(reply, query)).ask({}))).toMatchObject(expected);
});

test('partial data is taken where the query allows it', async () => {
  expect(await (await clientOf({ data: { a: 1 }, errors: coded('X') }, { partial: true })).ask({})).toEqual({ a: 1 });
});

const page = (nodes, endCursor) => ({ data: { nodes, pageInfo: { hasNextPage: Boolean(endCursor), endCursor } } });

test('pagination resumes from its checkpoint', async () => {
  const replies = [page([1, 2], 'a'), { data: null }, page([3], 'b'), page([4])];
  const { ask, asked } = await clientOf(() => replies.shift());
  const context = { saveCheckpoint: (state) => (context.checkpoint = state) };
  const all = () => collect(ask.paginate({}, (data) => data, context, { resume: true }));
  await rejectionOf(all());
  expect(await all()).toEqual([3, 4]);
  expect(asked.map(({ variables }) => variables.after)).toEqual([undefined, 'a', 'a', 'b']);
});

test('pagination stops on a cursor that repeats', async () => {
  const { ask, asked } = await clientOf(({ variables }) => page([1], variables.after === 'a' ? 'b' : 'a'));
  expect((await rejectionOf(collect(ask.paginate({}, (data) => data)))).name).toBe('RepeatedCursorError');
  expect(asked).toHaveLength(3);
});
