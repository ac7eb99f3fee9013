import { join } from 'node:path';
import { defineOperation, type Operation } from 'dogged';
import { graphqlClient } from 'dogged/graphql';
import { z } from 'zod';

const AppSubscription = z.object({
  id: z.string(),
  name: z.string(),
  status: z.string(),
  test: z.boolean(),
  createdAt: z.string(),
  currentPeriodEnd: z.string().nullable(),
});
const ShopOrder = z.object({ id: z.string(), name: z.string() });
const PageInfo = z.object({ hasNextPage: z.boolean(), endCursor: z.string().nullable() });
const retry = { maxAttempts: 8, delay: '200ms', multiplier: 2, maxDelay: '30s', jitter: 'equal' } as const;

export interface Billing {
  fetchSubscription: Operation<{ id: number }, z.infer<typeof AppSubscription> | null>;
  syncOrders: Operation<{ pageSize: number }, void>;
}

export function defineBilling(
  shopUrl: string,
  token: string,
  save: (order: z.infer<typeof ShopOrder>) => void,
): Billing {
  const shopify = graphqlClient({
    url: `${shopUrl}/admin/api/2026-10/graphql.json`,
    headers: { 'X-Shopify-Access-Token': token },
    queries: {
      subscription: {
        file: join(__dirname, 'subscription.graphql'),
        variables: z.object({ id: z.string() }),
        data: z.object({ node: AppSubscription.nullable() }),
      },
      orders: {
        file: join(__dirname, 'orders.graphql'),
        variables: z.object({ first: z.int().min(1).max(250) }),
        data: z.object({ orders: z.object({ nodes: z.array(ShopOrder), pageInfo: PageInfo }) }),
      },
    },
  });
  return {
    fetchSubscription: defineOperation({
      name: 'fetch-subscription',
      input: z.object({ id: z.int() }),
      retry,
      run: async ({ id }, context) =>
        (await shopify.subscription({ id: `gid://shopify/AppSubscription/${id}` }, context)).node,
    }),
    syncOrders: defineOperation({
      name: 'sync-orders',
      input: z.object({ pageSize: z.int() }),
      retry,
      timeout: '10 min',
      async run({ pageSize }, context) {
        // Each order is saved as it comes, so a retry need not read the earlier pages again.
        const orders = shopify.orders.paginate({ first: pageSize }, (data) => data.orders, context, { resume: true });
        for await (const order of orders) save(order);
      },
    }),
  };
}
