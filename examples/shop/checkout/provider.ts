// A provider that answers debits by signed webhook, and a warehouse. Both honour idempotency keys, and keep a ledger.
import { setTimeout as delay } from 'node:timers/promises';
import express from 'express';
import { listen, type Listening } from '../../listen';
import { type DebitEvent, signatureOf } from './webhook';

/** What is to become of an order. */
export interface Fate {
  /** So many of its debits are declined. */
  declines?: number;
  /** `'never'`: only asking tells. `'stuck'`: the debit is never decided. Default `'late'`. */
  webhook?: 'early' | 'late' | 'twice' | 'never' | 'stuck';
  isOutOfStock?: boolean;
}

export interface Provider extends Listening {
  /** What has been done for an order, in order, such as `['reserve', 'debit', 'ship']`. */
  ledgerOf(orderId: string): string[];
}

interface Settings {
  secret: string;
  webhookUrl(): string;
  fateOf(orderId: string): Fate;
}

const DECIDES_AFTER_MS = 400;
const MOST_DELIVERIES = 60;

export async function startProvider({ secret, webhookUrl, fateOf }: Settings): Promise<Provider> {
  const ledger = new Map<string, { orderId: string; action: string }>();
  const debits = new Map<string, { orderId: string; status: string; receipt?: string }>();

  const deliver = async (event: DebitEvent): Promise<void> => {
    const body = JSON.stringify(event);
    const init = { method: 'POST', body, headers: { 'x-signature': signatureOf(secret, body) } };
    for (let tries = 0; tries < MOST_DELIVERIES; tries++) {
      const response = await fetch(webhookUrl(), init).catch(() => undefined);
      if (response && response.status < 500) return;
      await delay(1000, undefined, { ref: false });
    }
  };

  const decide = async (key: string, operation: string, orderId: string): Promise<void> => {
    const { declines = 0, webhook = 'late' } = fateOf(orderId);
    if (webhook === 'stuck') return;
    const isPaid = [...debits.values()].filter((debit) => debit.orderId === orderId).length > declines;
    const receipt = isPaid ? `RECEIPT-${orderId}` : undefined;
    debits.set(key, { orderId, status: isPaid ? 'paid' : 'declined', receipt });
    if (isPaid) ledger.set(key, { orderId, action: 'debit' });
    for (let left = { never: 0, early: 1, late: 1, twice: 2 }[webhook]; left > 0; left--)
      await deliver({ id: `event-${key}`, operation, orderId, idempotencyKey: key, receipt });
  };

  const app = express();
  app.post('/debit/:operation/:orderId', async (request, response) => {
    const [key, { operation, orderId }] = [String(request.get('idempotency-key')), request.params];
    if (debits.has(key)) return void response.json(debits.get(key));
    debits.set(key, { orderId, status: 'processing' });
    if (fateOf(orderId).webhook === 'early') await decide(key, operation, orderId);
    else void delay(DECIDES_AFTER_MS).then(() => decide(key, operation, orderId));
    response.json({ status: 'processing' });
  });
  app.get(
    '/debit/:key',
    (request, response) => void response.json(debits.get(request.params.key) ?? { status: 'unknown' }),
  );
  app.post('/:action/:orderId', (request, response) => {
    const { action, orderId } = request.params;
    if (action === 'ship' && fateOf(orderId).isOutOfStock) return void response.status(422).send('out of stock');
    ledger.set(String(request.get('idempotency-key')), { orderId, action });
    response.json('done');
  });
  return {
    ...(await listen(app)),
    ledgerOf: (orderId) => [...ledger.values()].flatMap((entry) => (entry.orderId === orderId ? entry.action : [])),
  };
}
