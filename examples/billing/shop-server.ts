// A GraphQL server shaped like Shopify's Admin API, which throttles and fails on cue.
import express from 'express';
import { buildSchema, graphql } from 'graphql';
import { listen, type Listening } from '../listen';

/** What to do with the next request in place of answering it. */
export type Cue = 'answer' | 'throttle' | 'internal-error' | 'unavailable';

const schema = buildSchema(`
  interface Node { id: ID! }
  enum AppSubscriptionStatus { ACTIVE CANCELLED DECLINED EXPIRED FROZEN PENDING }
  type AppSubscription implements Node {
    id: ID! name: String! status: AppSubscriptionStatus! test: Boolean! createdAt: String! currentPeriodEnd: String
  }
  type Order implements Node { id: ID! name: String! }
  type PageInfo { hasNextPage: Boolean! endCursor: String }
  type OrderConnection { nodes: [Order!]! pageInfo: PageInfo! }
  type Query { node(id: ID!): Node orders(first: Int!, after: String): OrderConnection! }
`);
const ORDERS = Array.from({ length: 120 }, (_, index) => ({
  id: `gid://shopify/Order/${index + 1}`,
  name: `#${1001 + index}`,
}));
const SUBSCRIPTION = {
  __typename: 'AppSubscription',
  id: 'gid://shopify/AppSubscription/1',
  name: 'Pro plan',
  status: 'ACTIVE',
  test: true,
  createdAt: '2026-01-05T09:00:00Z',
  currentPeriodEnd: '2026-02-04T09:00:00Z',
};
const THROTTLED = {
  errors: [{ message: 'Throttled', extensions: { code: 'THROTTLED' } }],
  extensions: {
    cost: {
      requestedQueryCost: 52,
      throttleStatus: { maximumAvailable: 1000, currentlyAvailable: 2, restoreRate: 50 },
    },
  },
};

const rootValue = {
  node: ({ id }: { id: string }): object | null => (id === SUBSCRIPTION.id ? SUBSCRIPTION : null),
  orders({ first, after }: { first: number; after?: string }): object {
    const from = after ? Number(atob(after)) : 0;
    return {
      nodes: ORDERS.slice(from, from + first),
      pageInfo: { hasNextPage: from + first < ORDERS.length, endCursor: btoa(String(from + first)) },
    };
  },
};

export function startShopServer(token: string, cues: Cue[]): Promise<Listening> {
  const app = express().use(express.json());
  app.post('/admin/api/:version/graphql.json', async (request, response) => {
    if (request.get('x-shopify-access-token') !== token)
      return void response.status(401).json({ errors: 'Invalid access token' });
    const cue = cues.shift();
    if (cue === 'unavailable') return void response.sendStatus(503);
    if (cue === 'throttle') return void response.json(THROTTLED);
    if (cue === 'internal-error')
      return void response.json({
        errors: [{ message: 'Internal error', extensions: { code: 'INTERNAL_SERVER_ERROR' } }],
      });
    const { query, variables } = request.body as { query: string; variables: Record<string, unknown> };
    response.json(await graphql({ schema, source: query, variableValues: variables, rootValue }));
  });
  return listen(app);
}
