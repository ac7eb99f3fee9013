// Three checkouts and a subscription, on a task queue of their own.
import { randomBytes } from 'node:crypto';
import { type DoggedClient, type Operation, type OutcomeEvent, startWorker } from 'dogged';
import { enqueue, outboxSchema, startOutbox } from 'dogged/postgres';
import { startServers, until } from 'dogged/testing';
import { Pool } from 'pg';
import { listen } from '../../listen';
import type { Keep } from '../../run';
import type { Order } from '../orders';
import { tell } from '../story';
import { checkoutOperations } from './operations';
import { type Fate, startProvider } from './provider';
import { webhookApi } from './webhook';

type Place = (order: Order) => Promise<unknown>;

/** The order's row and its start are committed together, or not at all. */
async function throughOutbox(
  keep: Keep,
  client: DoggedClient,
  place: Operation<Order, unknown>,
  connectionString: string,
): Promise<Place> {
  // With no listener, pg ends the process when an idle connection is lost.
  const pool = new Pool({ connectionString }).on('error', () => undefined);
  keep({ stop: () => pool.end() });
  await pool.query(`${outboxSchema} CREATE TABLE IF NOT EXISTS checkouts (id text PRIMARY KEY, cents integer)`);
  keep(await startOutbox({ pool, client }));
  return async (order) => {
    const transaction = await pool.connect();
    try {
      await transaction.query('BEGIN');
      await transaction.query('INSERT INTO checkouts VALUES ($1, $2)', [order.orderId, order.cents]);
      await enqueue(transaction, place, order, { client });
      await transaction.query('COMMIT');
    } finally {
      // Closing the connection rolls back whatever has not been committed.
      transaction.release(true);
    }
  };
}

export async function tellCheckoutStory(keep: Keep, address: string): Promise<void> {
  const [taskQueue, secret] = ['checkout', randomBytes(16).toString('hex')];
  const fates = new Map<string, Fate>();
  const told = new Map<string, OutcomeEvent>();
  const record = (outcome: OutcomeEvent): void => {
    if (!told.has(outcome.id)) tell(outcome.key, `${outcome.operation} ${outcome.status}`);
    told.set(outcome.id, outcome);
  };
  const provider = keep(
    await startProvider({
      secret,
      webhookUrl: () => `${hooks.url}/webhook`,
      fateOf: (orderId) => fates.get(orderId) ?? {},
    }),
  );
  const waits = { poll: '2s', timeout: '1 min', dunning: ['1s', '2s'] };
  const operations = checkoutOperations({ providerUrl: provider.url, taskQueue, client: () => client, record, waits });
  const { postgresUrl } = keep(await startServers({ address, kafka: false, postgres: 'optional' }));
  const workflowsPath = require.resolve('./workflows');
  const { client } = keep(
    await startWorker({ address, taskQueue, operations: Object.values(operations), workflowsPath }),
  );
  const hooks = keep(await listen(webhookApi(client, secret)));
  const place: Place = postgresUrl
    ? await throughOutbox(keep, client, operations.place, postgresUrl)
    : (order) => client.start(operations.place, order);

  const scene = async (title: string, fate: Fate, lastOperation: string, begin: Place = place): Promise<void> => {
    console.log(title);
    const orderId = `C-${randomBytes(3).toString('hex')}`;
    fates.set(orderId, fate);
    await begin({ orderId, customerId: 'c-1', cents: 1999 });
    await until(() => [...told.values()].some(({ key, operation }) => key === orderId && operation === lastOperation));
    tell(orderId, `in the ledger: ${provider.ledgerOf(orderId).join(', ')}`);
  };
  console.log(
    `\nCheckouts ${postgresUrl ? 'start from an outbox in PostgreSQL' : 'start directly, as there is no PostgreSQL'}. Each line is from onOutcome.`,
  );
  await scene('5. The debit is pending until its webhook comes, twice.', { webhook: 'twice' }, 'ship');
  await scene(
    '6. The webhook never comes, so Dogged asks. Then shipping fails, and the rest is undone.',
    { webhook: 'never', isOutOfStock: true },
    'release',
  );
  await scene(
    "7. A renewal's date is moved forward. It is declined twice, and dunning tries again under fresh keys.",
    { declines: 2 },
    'renew',
    async (order) => {
      await client.start(operations.renew, order, { delay: '30d', expires: '45d' });
      await client.start(operations.renew, order, { delay: '1s', expires: '15d', replace: true });
    },
  );
}
