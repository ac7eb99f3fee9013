import { startMonitor } from 'dogged';
import { enqueue } from 'dogged/postgres';
import { until } from 'dogged/testing';
import knex from 'knex';
import { answering, declined, paid } from '../../support/answers';
import { atEnd, stopAtEnd } from '../../support/cleanup';
import { shop } from '../../support/outbox';
import { linkTo } from '../../support/slow-link';
import { clientFor, gate, parked } from '../../support/temporal';

test.concurrent(
  'a rollback starts nothing, bad input is refused inside the transaction, and a late commit is not passed over',
  async () => {
    const { op, calls, begin, relay, emptied } = await shop();
    await relay();
    const [slow, quick, undone] = [await begin(), await begin(), await begin()];
    for (const [id, { transaction }] of Object.entries({ slow, quick, undone })) await enqueue(transaction, op, { id });
    await expect(enqueue(quick.transaction, op, { id: 7 })).rejects.toMatchObject({ name: 'InvalidInputError' });
    await Promise.all([undone.end('ROLLBACK'), quick.end('COMMIT')]);
    await until(() => calls.length === 1);
    await slow.end('COMMIT').then(emptied);
    await until(() => calls.length === 2);
    expect(calls).toEqual(['quick', 'slow']);
  },
);

test.concurrent(
  'two relays start each row once and those of one key in order, through a lost connection to PostgreSQL',
  async () => {
    const { op, pool, calls, relay, emptied, client } = await shop();
    const ids = Array.from({ length: 40 }, (_, index) => `o'${index}\u0000`);
    for (const id of ids) await enqueue(pool, op, { id });
    for (const cents of [1, 2, 3])
      await enqueue(pool, op, { id: 'moved', cents }, { delay: cents < 3 ? '1h' : 0, replace: true });
    await Promise.all([relay(), relay()]);
    await pool.query(
      "SELECT pg_terminate_backend(pid) FROM pg_locks WHERE relation = 'dogged_outbox'::regclass AND pid <> pg_backend_pid()",
    );
    await emptied();
    await until(() => calls.length >= 41);
    expect(calls.sort()).toEqual([...ids, 'moved3'].sort());
    await parked(client, 0);
  },
);

test.concurrent('a row that cannot start is parked, and blocks no other', async () => {
  const { op, pool, calls, relay, client, emptied } = await shop();
  await pool.query("INSERT INTO dogged_outbox (operation, run_id, start) VALUES ($1, 'x', 'junk')", [op.name]);
  for (const order of [{ id: 'a', cents: 1 }, { id: 'a', cents: 2 }, { id: 'b' }]) await enqueue(pool, op, order);
  await relay().then(emptied);
  expect((await parked(client, 2)).map(({ reason }) => reason).sort()).toEqual(['conflict', 'invalid-input']);
  await until(() => calls.length === 2);
  expect(calls.sort()).toEqual(['a1', 'b']);
});

test.concurrent('so is a row by name, whose conflict only a worker can find', async () => {
  const { op, pool, calls, relay, client } = await shop();
  await client.execute(op, { id: 'a', cents: 1 });
  await enqueue(pool, op.name, { id: 'a', cents: 2 }).then(() => relay());
  expect([await parked(client, 1), calls]).toMatchObject([[{ key: 'a', reason: 'conflict' }], ['a1']]);
});

test.concurrent("rows outlast Temporal's outage, and a metric gives the oldest one's age", async () => {
  const { op, pool, calls, relay, taskQueue } = await shop();
  const link = await linkTo(process.env.TEMPORAL_ADDRESS);
  const outbox = await relay(await clientFor({ taskQueue, address: link.address }));
  const { url } = stopAtEnd(await startMonitor({ outbox, port: 0 }));
  link.cut();
  await enqueue(pool, op, { id: 'a' });
  await until(async () => (await outbox.oldestAgeSeconds()) >= 1);
  expect(await (await fetch(`${url}/metrics`)).text()).toMatch(
    /dogged_outbox_oldest_age_seconds\{table="dogged_outbox"\} [1-9]/,
  );
  link.mend();
  await until(async () => calls.length === 1 && (await outbox.oldestAgeSeconds()) === 0);
});

test.concurrent("the manual's recipe for Knex commits and rolls back with Knex's transaction", async () => {
  const { op, connection, calls, relay, emptied } = await shop();
  const database = knex({ client: 'pg', connection });
  atEnd(() => database.destroy());
  const place = (id, then) =>
    database.transaction(async (trx) => {
      await enqueue({ query: (text, values = []) => trx.raw(text.replace(/\$\d+/g, '?'), values) }, op, { id });
      await then();
    });
  await expect(place('undone', () => Promise.reject(new Error('out of stock')))).rejects.toThrow('out of stock');
  await place('kept?', () => undefined);
  await relay().then(emptied);
  await until(() => calls.length > 0);
  expect(calls).toEqual(['kept?']);
});

test.concurrent(
  'a second card that waits for the first holds back no other row, and two relays charge it once',
  async () => {
    const [calling, answered] = [gate(), gate()];
    const run = jest.fn(answering(() => (calling.open(), answered.opened.then(declined)), paid));
    const { op, pool, relay, client, emptied } = await shop({ run, retry: { maxAttempts: 2, delay: '1d' } });
    const isWeighing = async () =>
      (await client.temporal.workflow.getHandle(`${op.name}/a`).query('takeovers')).isWeighing;
    await client.start(op, { id: 'a', cents: 1 });
    await calling.opened;
    await enqueue(pool, op, { id: 'a', cents: 2 }, { replace: 'unless-done' });
    await relay();
    await until(isWeighing);
    await enqueue(pool, op, { id: 'b' });
    await until(() => run.mock.calls.length === 2);
    await relay();
    answered.open();
    await emptied();
    expect((await client.execute(op, { id: 'a', cents: 2 })).value).toBe('paid');
    expect(run.mock.calls.map(([order]) => order)).toEqual([{ id: 'a', cents: 1 }, { id: 'b' }, { id: 'a', cents: 2 }]);
    await parked(client, 0);
  },
);

test.concurrent('a missing table is named', async () => {
  const { pool, relay } = await shop();
  await pool.query('DROP TABLE dogged_outbox');
  await expect(relay()).rejects.toThrow('run the SQL in outboxSchema');
});
