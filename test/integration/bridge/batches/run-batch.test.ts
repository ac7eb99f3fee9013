import pg from 'pg';
import { isTransient } from 'dogged';
import { until } from 'dogged/testing';
import { batched, batchesEnded, numbered, oneBatchOf } from '../../../support/batches';
import { atEnd } from '../../../support/cleanup';
import { drained } from '../../../support/kafka';
import { startPostgres } from '../../../support/postgres';
import { failing, operation, parked, rejectionOf, serve } from '../../../support/temporal';

const whole = oneBatchOf(500);

for (const inline of [0, 1]) {
  test.concurrent(`one row of 500 that PostgreSQL refuses parks one event, with inline: ${inline}`, async () => {
    // `end` resolves before its sockets have closed, so they may yet hear the server stop.
    const pool = new pg.Pool(await startPostgres()).on('error', () => undefined);
    atEnd(() => pool.end());
    await pool.query('CREATE TABLE orders (id text PRIMARY KEY, cents int CHECK (cents <> 137))');
    const attempts = [];
    const runBatch = (items) => {
      attempts.push(items[0].attempt);
      const columns = ['id', 'cents'].map((field) => items.map(({ input }) => input[field]));
      return pool.query('INSERT INTO orders SELECT * FROM unnest($1::text[], $2::int[])', columns);
    };
    const app = await batched({ run: undefined, runBatch }, numbered(500), { inline, batch: whole });
    await until(async () => (await pool.query('SELECT * FROM orders')).rowCount >= 499);
    // With inline: 1 the culprit is alone in a batch that is still gathering.
    await app.bridge.stop();
    const [letter] = await parked(app.client, 1);
    expect(await app.letters.get(letter.id)).toMatchObject({
      key: 'e137',
      error: { code: '23514' },
      attempts: { length: 3 },
    });
    expect((await pool.query('SELECT count(*) FROM orders')).rows).toEqual([{ count: '499' }]);
    // The whole list, and then both halves, nine times over.
    expect(attempts.filter((attempt) => attempt === 1)).toHaveLength(1 + 2 * 9);
  });
}

test.concurrent('where every item is a culprit of its own, halving takes under two calls for each', async () => {
  let calls = 0;
  const runBatch = ([{ key }]) => (calls++, failing(`bad row ${key.slice(1)}`)());
  const app = await batched({ run: undefined, runBatch, retry: { maxAttempts: 1 } }, numbered(500), { batch: whole });
  await parked(app.client, 500);
  expect(calls).toBe(999);
  expect(app.logs.filter(({ message }) => /parked/.test(message)).map(({ count }) => count)).toEqual([500]);
});

test.concurrent('a run of bad rows that fail in the same words is no outage', async () => {
  const runBatch = (items) => items.some(({ input }) => input.cents < 300) && failing('bad row')();
  const app = await batched({ run: undefined, runBatch, retry: { retryIf: isTransient } }, numbered(500), {
    batch: whole,
  });
  await batchesEnded(app);
  expect((await parked(app.client, 300)).filter(({ reason }) => reason !== 'non-retryable')).toEqual([]);
});

for (const inline of [0, 1]) {
  test.concurrent(
    `a table that is renamed opens the breaker after a few statements, and parks nothing, with inline: ${inline}`,
    async () => {
      const pool = new pg.Pool(await startPostgres()).on('error', () => undefined);
      atEnd(() => pool.end());
      await pool.query('CREATE TABLE renamed (id text PRIMARY KEY)');
      const sizes = [];
      const runBatch = (items) => {
        sizes.push(items.length);
        return pool.query('INSERT INTO orders SELECT * FROM unnest($1::text[])', [items.map(({ key }) => key)]);
      };
      const fields = {
        run: undefined,
        runBatch,
        retry: { maxAttempts: 2, delay: 10, retryIf: isTransient },
        breaker: { openFor: 300 },
      };
      const app = await batched(fields, numbered(500), { inline, batch: whole });
      const probes = () => app.logs.filter(({ message }) => message.includes('with the breaker open')).length;
      await until(() => probes() >= 3);
      expect([sizes.length < 60, app.logs.some(({ message }) => message === 'breaker opened')]).toEqual([true, true]);
      await pool.query('ALTER TABLE renamed RENAME TO orders');
      await until(async () => (await pool.query('SELECT FROM orders')).rowCount === 500);
      await parked(app.client, 0);
    },
  );
}

test.concurrent.each([
  ['is transient', { code: 'ECONNREFUSED' }],
  ['may have acted', { outcome: 'unknown' }],
])('an error that %s fails the attempt of every item, with no halving', async (_title, hints) => {
  const calls = [];
  const runBatch = (items) => calls.push([items.length, items[0].attempt]) === 1 && failing('down', hints)();
  await batchesEnded(await batched({ run: undefined, runBatch }, numbered(500), { batch: whole }));
  expect(calls).toEqual([
    [500, 1],
    [500, 2],
  ]);
});

test.concurrent('the timeout is for the call, and fires its signal', async () => {
  const runBatch = (_items, { signal }) =>
    new Promise((_resolve, reject) => (signal.onabort = () => reject(signal.reason)));
  const app = await batched({ run: undefined, runBatch, timeout: 200, retry: { maxAttempts: 1 } }, numbered(4));
  const [{ id }] = await parked(app.client, 4);
  expect(await app.letters.get(id)).toMatchObject({ outcomeUnknown: true, error: { type: 'AttemptTimeoutError' } });
});

test.concurrent('a list of results gives each item its own, and an item has its record and keys', async () => {
  const seen = [];
  const runBatch = (items) =>
    Promise.allSettled(items.map(async (item) => seen.push({ ...item }) && item.input.cents === 2 && failing()()));
  const app = await batched({ run: undefined, runBatch }, numbered(4), { inline: 1 });
  expect(await parked(app.client, 1)).toMatchObject([{ key: 'e2' }]);
  expect(seen.map(({ key, attempt }) => `${key} ${attempt}`)).toEqual(['e0 1', 'e1 1', 'e2 1', 'e3 1', 'e2 2', 'e2 3']);
  for (const { record, idempotencyKey } of [seen[2], seen[5]]) {
    expect([record.offset, String(record.value)]).toEqual(['2', '{"id":"e2","cents":2}']);
    expect(idempotencyKey).toBe(seen[4].idempotencyKey);
  }
});

test.concurrent('a list of another length is a fault of the program, and says so', async () => {
  const runBatch = () => [{ status: 'fulfilled' }];
  const app = await batched({ run: undefined, runBatch }, numbered(3), { batch: oneBatchOf(3) });
  const [{ error }] = await parked(app.client, 3);
  expect(error.message).toMatch(/runBatch returned a list of 1 for 3 items/);
});

test.concurrent("a bulk endpoint's own answer is no success where it says that items have failed", async () => {
  const runBatch = ([{ key }]) => (key === 'e0' ? { took: 3, errors: true } : { errors: false, Failed: [] });
  const app = await batched({ run: undefined, runBatch }, numbered(4), { batch: oneBatchOf(2) });
  expect(await batchesEnded(app)).toHaveLength(2);
  expect((await parked(app.client, 2)).map(({ key }) => key).sort()).toEqual(['e0', 'e1']);
});

test.concurrent('with no failure an inline route calls it with full lists, and starts no workflow', async () => {
  const sizes = [];
  const app = await batched({ run: undefined, runBatch: (items) => void sizes.push(items.length) }, numbered(1100), {
    inline: 1,
    batch: { size: 500, wait: '1s' },
  });
  await drained(app.bridge);
  await until(() => sizes.length === 3);
  expect(sizes).toEqual([500, 500, 100]);
  expect((await app.client.temporal.workflow.count(`TaskQueue = '${app.taskQueue}'`)).count).toBe(0);
});

test.concurrent('a single start is a list of one', async () => {
  const runBatch = (items) => Promise.allSettled(items.map(async ({ input }) => input.cents ?? failing()()));
  const op = operation({ run: undefined, runBatch });
  const { client } = await serve([op]);
  expect((await client.execute(op, { id: 'good', cents: 7 })).value).toBe(7);
  expect((await rejectionOf(client.execute(op, { id: 'bad' }))).cause.type).toBe('BankError');
});
