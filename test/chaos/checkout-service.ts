// The processes of the fault run's checkout form, made from the shop example's own parts.
import { connect, startWorker } from 'dogged';
import { startOutbox } from 'dogged/postgres';
import { Pool } from 'pg';
import { listen } from '../../dist/examples/listen.js';
import { checkoutOperations } from '../../dist/examples/shop/checkout/operations.js';
import { webhookApi } from '../../dist/examples/shop/checkout/webhook.js';
import type { ServiceSettings } from './services';

export const SECRET = 'for the fault run';

export function operationsFor(providerUrl: string, taskQueue: string, pool: Pool, client) {
  const record = ({ key, operation, status }) =>
    pool.query('INSERT INTO outcomes VALUES ($1, $2, $3) ON CONFLICT (key, operation) DO UPDATE SET status = $3', [
      key,
      operation,
      status,
    ]);
  return checkoutOperations({
    providerUrl,
    taskQueue,
    client,
    record,
    waits: { poll: '3s', timeout: '20s', dunning: ['1s'] },
  });
}

export async function startCheckoutService({
  role,
  name: taskQueue,
  address,
  bankUrl,
  postgresUrl,
  webhookPort,
}: ServiceSettings) {
  const pool = new Pool({ connectionString: postgresUrl }).on('error', () => undefined);
  const client = await connect({ address, taskQueue });
  const workflowsPath = require.resolve('../../dist/examples/shop/checkout/workflows.js');
  const operations = Object.values(operationsFor(bankUrl, taskQueue, pool, () => client));
  const starts = {
    worker: () => startWorker({ address, taskQueue, operations, workflowsPath }),
    relay: () => startOutbox({ pool, client }),
    webhooks: () => listen(webhookApi(client, SECRET), webhookPort),
  };
  const part = await starts[role]();
  return { stop: () => part.stop().then(() => Promise.all([client.close(), pool.end()])) };
}
