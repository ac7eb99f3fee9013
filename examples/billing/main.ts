// SHOPIFY_URL, SHOPIFY_TOKEN and SHOPIFY_SUBSCRIPTION_ID point this at a real shop. That has not been tested.
import { type Outcome, startWorker } from 'dogged';
import { startServers } from 'dogged/testing';
import { runExample } from '../run';
import { defineBilling } from './operations';
import { type Cue, startShopServer } from './shop-server';

function tellAttempts({ attempts }: Outcome): void {
  for (const { attempt, error } of attempts)
    console.log(`  attempt ${attempt}: ${error ? `${error.type}: ${error.message}` : 'succeeded'}`);
}

runExample(
  async (keep) => {
    const { SHOPIFY_URL, SHOPIFY_TOKEN = 'local-token', SHOPIFY_SUBSCRIPTION_ID = '1' } = process.env;
    const cues: Cue[] = ['unavailable', 'answer', 'answer', 'throttle', 'answer', 'internal-error'];
    const shopUrl = SHOPIFY_URL ?? keep(await startShopServer(SHOPIFY_TOKEN, cues)).url;
    const saved: string[] = [];
    const { fetchSubscription, syncOrders } = defineBilling(shopUrl, SHOPIFY_TOKEN, (order) => saved.push(order.id));
    const { address } = keep(await startServers({ kafka: false }));
    const { client } = keep(
      await startWorker({ address, taskQueue: 'billing', operations: [fetchSubscription, syncOrders] }),
    );

    const subscription = await client.execute(fetchSubscription, { id: Number(SHOPIFY_SUBSCRIPTION_ID) });
    console.log(
      `Subscription: ${subscription.value ? `${subscription.value.name}, ${subscription.value.status}` : 'none has that id'}`,
    );
    tellAttempts(subscription);

    const sync = await client.execute(syncOrders, { pageSize: 50 });
    console.log(
      `Orders: ${saved.length} read, ${new Set(saved).size} different. Each retry went on from the last full page.`,
    );
    tellAttempts(sync);
  },
  { once: true },
);
