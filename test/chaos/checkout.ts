// The fault run for a payment's whole life: the outbox, three steps, webhooks at every wrong time, and kills of every process.
import { parseArgs } from 'node:util';
import { connect } from 'dogged';
import { enqueue, outboxSchema } from 'dogged/postgres';
import { freePort, startPostgres, startTemporal } from 'dogged/testing';
import { Pool } from 'pg';
import { startProvider } from '../../dist/examples/shop/checkout/provider.js';
import { chance } from './bank';
import { operationsFor, SECRET } from './checkout-service';
import { awaitNoneRunning, fail, patiently, say, text } from './report';
import { service } from './services';

const { values: flags } = parseArgs({ options: { seed: text('1'), orders: text('200'), kills: text('8') } });
const [count, kills] = [Number(flags.orders), Number(flags.kills)];
const orders = Array.from({ length: count }, (_, index) => ({ orderId: `o${index}`, customerId: 'c', cents: 1999 }));
const happens = (orderId: string, what: string, share: number) => chance(flags.seed, orderId, what) < share;

function fateOf(orderId: string) {
  const webhook = happens(orderId, 'stuck', 0.05)
    ? 'stuck'
    : ['early', 'late', 'twice', 'never'][Number(orderId.slice(1)) % 4];
  return {
    webhook,
    declines: Number(happens(orderId, 'declined', 0.15)),
    isOutOfStock: happens(orderId, 'out of stock', 0.2),
  };
}

/** By what the provider and the warehouse have done. */
const ENDS = {
  'reserve debit ship': 'shipped',
  'reserve debit refund release': 'undone',
  'reserve release': 'undone',
  reserve: 'in doubt',
  '': 'rolled back',
};

async function main() {
  process.env.DOGGED_LOG_LEVEL ||= 'silent';
  const webhookPort = await freePort();
  const webhookUrl = () => `http://127.0.0.1:${webhookPort}/webhook`;
  const [temporal, postgres, provider] = await Promise.all([
    startTemporal(),
    startPostgres(),
    startProvider({ secret: SECRET, webhookUrl, fateOf }),
  ]);
  const pool = new Pool({ connectionString: postgres.url }).on('error', () => undefined);
  await pool.query(
    `${outboxSchema} CREATE TABLE outcomes (key text, operation text, status text, PRIMARY KEY (key, operation))`,
  );
  const settings = {
    name: 'shop',
    address: temporal.address,
    brokers: [],
    bankUrl: provider.url,
    postgresUrl: postgres.url,
    webhookPort,
    form: 'checkout' as const,
  };
  const services = (['worker', 'relay', 'webhooks', 'worker', 'relay'] as const).map((role) => ({
    role,
    ...service({ ...settings, role }, fail),
  }));
  await Promise.all(services.map((each) => each.restart()));
  const client = await connect({ address: temporal.address, taskQueue: 'shop' });
  const operations = operationsFor(provider.url, 'shop', pool, () => client);

  const victims = [services[1], services[0], services[2], { role: 'Temporal', ...temporal }, services[4], services[3]];
  for (let round = 0; round < kills; round++) {
    const wave = orders.filter((_order, at) => Math.floor((at * kills) / count) === round);
    const transaction = await pool.connect();
    for (const order of wave) {
      await transaction.query('BEGIN');
      await enqueue(transaction, operations.place, order);
      await transaction.query(happens(order.orderId, 'rolled back', 0.1) ? 'ROLLBACK' : 'COMMIT');
    }
    transaction.release();
    const victim = victims[round % victims.length];
    if (victim.role !== 'relay')
      await patiently(() => wave.some(({ orderId }) => provider.ledgerOf(orderId).includes('debit')));
    say(`SIGKILL to the ${victim.role}`);
    await victim.kill().then(victim.restart);
  }
  const isEmpty = async () => (await pool.query('SELECT FROM dogged_outbox')).rowCount === 0;
  const inDoubt = new Set<string>();
  await patiently(async () => {
    await awaitNoneRunning(client, [...Object.keys(operations), 'dogged.outcomes'], isEmpty);
    inDoubt.clear();
    for await (const { key } of client.deadLetters.list({ reason: 'pending-timeout' })) inDoubt.add(key);
    return (
      (await client.temporal.workflow.count("WorkflowType = 'checkout' AND ExecutionStatus = 'Running'")).count ===
      inDoubt.size
    );
  });

  const { rows } = await pool.query("SELECT key, operation FROM outcomes WHERE status IN ('succeeded', 'resolved')");
  const tally = { shipped: 0, undone: 0, 'in doubt': 0, 'rolled back': 0 };
  for (const { orderId } of orders) {
    const ledger = provider.ledgerOf(orderId);
    const end = ENDS[ledger.join(' ')];
    const table = rows.flatMap(({ key, operation }) => (key === orderId ? operation : []));
    if (
      !end ||
      (end === 'in doubt') !== inDoubt.has(orderId) ||
      (end === 'rolled back') !== happens(orderId, 'rolled back', 0.1)
    )
      fail(`${orderId} ended with ${ledger}`);
    if (String(table.sort()) !== String(ledger.toSorted()))
      fail(`for ${orderId} the shop has ${table}, and the ledger ${ledger}`);
    tally[end]++;
  }
  say(`${JSON.stringify(tally)}, and the shop's table agrees with the ledger`);
  await Promise.all([client.close(), pool.end(), ...services.map((each) => each.stop())]);
  await Promise.all([temporal.stop(), postgres.stop(), provider.stop()]);
}

main().catch((error) => fail(error.stack));
