// One worker or one bridge, for the fault run to kill or stop.
import { setTimeout as delay } from 'node:timers/promises';
import axios from 'axios';
import { type AttemptContext, connect, defineOperation, startBridge, startWorker } from 'dogged';
import { request } from 'dogged/http';
import { z } from 'zod';
import { batchRoutes } from './batch-routes';
import { typedRoutes } from './routes-service';
import type { ServiceSettings } from './services';

const { role, name, address, brokers, bankUrl, commitEarly, ordered, form, fastStart }: ServiceSettings = JSON.parse(
  process.env.SERVICE!,
);
const Payment = z.object({ id: z.string(), cents: z.number(), via: z.enum(['request', 'fetch', 'axios']) });

/** As people write them: no client's errors are given hints by hand. */
const CLIENTS = {
  request: async (url: string, context: AttemptContext) => (await request(url, { method: 'POST' }, context)).json(),
  async fetch(url: string, { idempotencyKey, signal }: AttemptContext) {
    const response = await fetch(url, { method: 'POST', headers: { 'idempotency-key': idempotencyKey }, signal });
    if (!response.ok) throw Object.assign(new Error(`the bank answered ${response.status}`), { response });
    return response.json();
  },
  axios: async (url: string, { idempotencyKey, signal }: AttemptContext) =>
    (await axios.post(url, null, { headers: { 'idempotency-key': idempotencyKey }, signal, proxy: false })).data,
};
const ask = (action: string) => (payment: z.infer<typeof Payment>, context: AttemptContext) =>
  CLIENTS[payment.via](`${bankUrl}/${action}/${payment.id}/${payment.cents}`, context);

/** Only the first can ask the bank what became of a charge. The second counts on its idempotency key alone. */
const paymentRoutes = [
  { topic: `${name}-workflow`, inline: 0, reconcile: ask('lookup') },
  { topic: `${name}-inline`, inline: 2 },
].map(({ topic, inline, reconcile }) => ({
  topic,
  inline,
  ordering: ordered ? ('key' as const) : ('none' as const),
  operation: defineOperation({
    name: topic,
    input: Payment,
    key: ({ id }) => id,
    timeout: '3s',
    retry: { maxAttempts: 4, delay: '200ms', multiplier: 2, jitter: 'equal' },
    run: ask('charge'),
    ...(fastStart && { fastStart }),
    reconcile,
  }),
}));

const routes = { batch: batchRoutes, routes: typedRoutes }[form!]?.(name, bankUrl) ?? paymentRoutes;

async function commitWhatIsOnlyFetched() {
  const { Partition } = await import('../../dist/bridge/partitions/partition.js');
  Object.defineProperty(Partition.prototype, 'doneUpTo', {
    get() {
      return this.nextOffset;
    },
  });
}

async function start(): Promise<{ stop(): Promise<void> }> {
  const temporal = { address, taskQueue: name };
  if (form === 'checkout')
    return (await import('./checkout-service')).startCheckoutService(JSON.parse(process.env.SERVICE!));
  if (role === 'worker') return startWorker({ ...temporal, operations: routes.map(({ operation }) => operation) });
  const client = await connect(temporal);
  const options = { client, kafka: { brokers }, groupId: name, routes, consumer: { sessionTimeout: 6000 } };
  const bridge = await startBridge(options).catch((error) => client.close().then(() => Promise.reject(error)));
  return { stop: () => bridge.stop().then(client.close) };
}

async function main() {
  const orphaned = () => process.exit();
  process.on('disconnect', orphaned);
  // The classic fault, put in on purpose to show that the check can fail.
  if (commitEarly) await commitWhatIsOnlyFetched();
  let service;
  // A server may be down just now, and a supervisor would start this again.
  while (!(service = await start().catch(() => undefined))) await delay(500);
  // Nothing calls process.exit() here, so a timer or socket that is left over shows.
  process.once('message', () => service.stop().then(() => process.off('disconnect', orphaned).disconnect()));
  process.send!('ready');
}

void main();
