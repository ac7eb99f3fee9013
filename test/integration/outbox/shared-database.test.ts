import { enqueue, outboxSchema, startOutbox } from 'dogged/postgres';
import { until } from 'dogged/testing';
import pg from 'pg';
import { dataConverter } from '../../fixtures/codec';
import { atEnd, stopAtEnd } from '../../support/cleanup';
import { shop } from '../../support/outbox';
import { linkTo } from '../../support/slow-link';
import { clientFor, operation, parked, recordingLogger, rejectionOf, serve, times } from '../../support/temporal';
import { keepAsShipped } from '../../support/times';

keepAsShipped('databaseTimeoutMs');

const textsIn = async (pool) => (await pool.query('SELECT start FROM dogged_outbox')).rows.map(({ start }) => start);

async function twoServices() {
  const first = await shop();
  const calls = [];
  const op = operation({ run: ({ id }) => void calls.push(id) });
  return [first, { ...(await serve([op])), op, calls }];
}

test.concurrent(
  "each of two services' relays starts only its own rows, and a row that names neither is refused",
  async () => {
    const services = await twoServices();
    const [{ pool, relay, emptied, op }] = services;
    for (const { client } of services) await relay(client);
    for (const { op, client } of services) await times(6, (index) => enqueue(pool, op, { id: `${index}` }, { client }));
    expect(await rejectionOf(enqueue(pool, op, { id: 'whose' }))).toMatchObject({
      name: 'ConfigurationError',
      message: expect.stringMatching(/2 task queues.*the option \{ client \}/),
    });
    await emptied();
    await until(() => services.every(({ calls }) => calls.length === 6));
    for (const { client } of services) await parked(client, 0);
  },
);

test.concurrent(
  'a stored row that names no task queue waits for the relay whose workers know its operation',
  async () => {
    const [first, second] = await twoServices();
    const { pool, relay, emptied } = first;
    await (await relay(second.client)).stop();
    for (const { op } of [second, first]) await enqueue(pool, op, { id: 'a' });
    await relay();
    await until(async () => first.calls.length === 1 && (await textsIn(pool)).length <= 1);
    expect(await textsIn(pool)).toEqual([expect.stringContaining(second.op.name)]);
    await relay(second.client).then(emptied);
    await until(() => second.calls.length === 1);
  },
);

test.concurrent(
  "a client's codec encodes the row, which waits for a relay that can read it; a row in the clear is refused",
  async () => {
    const { op, pool, client, taskQueue, relay, calls, emptied } = await shop({}, { dataConverter });
    await enqueue(pool, op, { id: 'earlier' });
    await enqueue(pool, op, { id: 'a', cents: 424242 }, { client });
    expect(String(await textsIn(pool))).not.toContain('424242');

    const logger = recordingLogger();
    const blind = await relay(await clientFor({ taskQueue, logger }));
    await until(() => logger.lines.some(({ error }) => /is encoded; give the relay/.test(error?.message)));
    await blind.stop();
    await relay().then(emptied);
    await until(() => calls.includes('a424242'));
    await expect(enqueue(pool, op, { id: 'b' })).rejects.toThrow(/in the clear.*the option \{ client \}/);
  },
);

test.concurrent('an outbox of the last release is upgraded beside an open order, and its rows start', async () => {
  const { op, pool, client, relay, calls, begin } = await shop();
  await enqueue(pool, op, { id: 'stored' });
  await pool.query('DROP TABLE dogged_outbox_relays; DROP FUNCTION dogged_outbox_needs_no_client');
  await expect(enqueue(pool, op, { id: 'a' })).rejects.toThrow('run the SQL in outboxSchema');
  const { transaction, end } = await begin();
  await enqueue(transaction, op, { id: 'open' }, { client });
  await relay();
  await until(() => calls.includes('stored'));
  await end('COMMIT');
  await enqueue(pool, op, { id: 'later' });
  await until(() => calls.length === 3);
});

test.concurrent('replicas run outboxSchema together, and it waits for no open order', async () => {
  const { op, pool, begin } = await shop();
  for (let round = 0; round < 5; round++) {
    await pool.query('DROP TABLE dogged_outbox, dogged_outbox_relays; DROP FUNCTION dogged_outbox_needs_no_client');
    await times(8, () => pool.query(outboxSchema));
  }
  const { transaction, end } = await begin();
  await enqueue(transaction, op, { id: 'a' });
  await expect(pool.query(`SET LOCAL lock_timeout = 1; ${outboxSchema}`)).resolves.toBeDefined();
  await end('COMMIT');
});

test.concurrent('enqueue sends no notification, whose lock would make all commits go one at a time', async () => {
  const { op, pool, client } = await shop();
  const session = await pool.connect();
  const heard = [];
  session.on('notification', ({ payload }) => heard.push(payload));
  await session.query('LISTEN dogged_outbox');
  await enqueue(session, op, { id: 'a' });
  await enqueue(session, op, { id: 'b' }, { client });
  await session.query("NOTIFY dogged_outbox, 'mine'").finally(() => session.release(true));
  expect(heard).toEqual(['mine']);
});

/** A relay whose present connections can be made to answer no more, as after a failover. Later ones work. */
async function relayBehindLink({ connection, taskQueue }) {
  const link = await linkTo(`${connection.host}:${connection.port}`);
  const pool = new pg.Pool({ ...connection, port: Number(link.address.split(':')[1]) }).on('error', () => undefined);
  atEnd(() => pool.end());
  const logger = recordingLogger();
  const outbox = stopAtEnd(await startOutbox({ pool, client: await clientFor({ taskQueue, logger }) }));
  return { link, outbox, logs: logger.lines };
}

test.concurrent('a relay whose connection falls silent says so, and goes on over a new one', async () => {
  const app = await shop();
  const { link, logs } = await relayBehindLink(app);
  link.silence();
  await enqueue(app.pool, app.op, { id: 'a' });
  await until(() => app.calls.length === 1);
  expect(logs).toContainEqual(
    expect.objectContaining({
      error: expect.objectContaining({ message: expect.stringContaining('has not answered') }),
    }),
  );
});

test.concurrent('and it can be stopped meanwhile', async () => {
  const { link, outbox } = await relayBehindLink(await shop());
  link.silence();
  await expect(outbox.stop()).resolves.toBeUndefined();
});

test.concurrent('a relay takes large rows a few at a time', async () => {
  const { op, pool, client, emptied } = await shop();
  await times(24, (index) => enqueue(pool, op, { id: `${index}`, padding: 'x'.repeat(1_000_000) }, { delay: '1h' }));
  let most = 0;
  const watched = {
    async connect() {
      const connection = await pool.connect();
      const query = async (...args) => {
        const result = await connection.query(...args);
        most = Math.max(most, result.rows?.length ?? 0);
        return result;
      };
      return Object.assign(Object.create(connection), { query });
    },
  };
  const outbox = await startOutbox({ pool: watched, client });
  await emptied().finally(outbox.stop);
  expect(most).toBe(9);
});
