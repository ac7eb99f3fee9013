// Four orders, and what becomes of each.
import type { DoggedClient, Listener } from 'dogged';
import { until } from 'dogged/testing';
import type { Bank } from './bank';
import type { Order, Orders } from './orders';

export interface Shop {
  client: DoggedClient;
  bank: Bank;
  orders: Orders;
  /** Sends orders as JSON text, and resolves once each is a workflow. */
  send(orders: string[]): Promise<void>;
}

export function tell(orderId: string, words: string): void {
  console.log(`  order ${JSON.stringify(orderId).slice(1, -1).padEnd(8)} ${words}`);
}

export const narrator: Listener<Order> = {
  onError: ({ key, attempt, error, waitMs }) =>
    tell(
      key,
      `attempt ${attempt} failed: ${error.message}${waitMs === undefined ? '' : `; next in ${waitMs / 1000} s`}`,
    ),
};

export async function tellEnding(
  { client, orders }: Shop,
  orderId: string,
  id = `charge/${orderId}`,
): Promise<string | undefined> {
  const { attempts, deadLetterId, error } = await until(async () => {
    const run = await client.status(id);
    return run.state !== 'running' && run.state !== 'waiting' && run;
  });
  const order = orders.get(orderId);
  const after = `after ${attempts.length} attempt${attempts.length === 1 ? '' : 's'}${attempts.at(-1)?.outcome === 'reconciled' ? ', reconciled' : ''}`;
  tell(
    orderId,
    `${order?.status ?? 'FAILED'} ${after}: ${order?.result ?? error?.message}${deadLetterId ? `; parked as ${deadLetterId}` : ''}`,
  );
  return deadLetterId;
}

/** In two parts, so that the first need not wait for Kafka. */
export function storyOf(shop: Shop): { first(): Promise<void>; rest(): Promise<void> } {
  const { client, bank, orders } = shop;
  // State is kept between starts, so each telling takes new ids.
  let first = 1001;
  while ([0, 1, 2, 3].some((step) => orders.get(String(first + step)))) first += 4;
  const [flaky, poor, stuck, unheard] = [String(first), String(first + 1), String(first + 2), String(first + 3)];
  const place = (orderId: string, cents: number): Promise<void> =>
    shop.send([JSON.stringify({ orderId, customerId: 'c-1', cents })]);

  const tellFirst = async (): Promise<void> => {
    console.log('\n1. The bank fails twice, then answers.');
    bank.fail(flaky, 2);
    await place(flaky, 1999);
    await tellEnding(shop, flaky);
  };

  const tellRest = async (): Promise<void> => {
    console.log('\n2. A refusal is not retried.');
    await place(poor, 5_000_000);
    await tellEnding(shop, poor);

    console.log('3. The bank stays down, so the order is parked. When it is back, a redrive ends it.');
    bank.fail(stuck, Infinity);
    await place(stuck, 4500);
    const deadLetterId = await tellEnding(shop, stuck);
    bank.fail(stuck, 0);
    await client.deadLetters.redrive(deadLetterId ?? '', { by: 'the shop example', note: 'the bank is back' });
    tell(stuck, 'redriven');
    await tellEnding(shop, stuck);

    console.log('4. The bank charges, and its reply is lost. Dogged asks the bank instead of charging again.');
    bank.loseReply(unheard);
    await place(unheard, 2500);
    await tellEnding(shop, unheard);

    const charges = [flaky, poor, stuck, unheard].map((orderId) => [orderId, bank.chargesOf(orderId)] as const);
    console.log(
      `Charges in the bank's ledger: ${charges.map(([orderId, count]) => `${count} for ${orderId}`).join(', ')}.`,
    );
    const wrong = charges.find(([orderId, count]) => count !== (orders.get(orderId)?.status === 'COMPLETED' ? 1 : 0));
    if (wrong) throw new Error(`the ledger disagrees with order ${wrong[0]}`);
  };

  return { first: tellFirst, rest: tellRest };
}
