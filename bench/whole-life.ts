// The outbox beside direct starts and plain commits, and a worker's memory while runs are pending.
import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { connect, defineOperation, startWorker } from 'dogged';
import { enqueue, outboxSchema, startOutbox } from 'dogged/postgres';
import { startPostgres, until } from 'dogged/testing';
import { Pool } from 'pg';
import { eventAt, Payment } from './events';
import {
  alternate,
  compare,
  type Figures,
  inParallel,
  median,
  megabytesOf,
  printTable,
  runSide,
  secondsOf,
  type Section,
  type Servers,
  startSide,
} from './measure';

type Settings = Servers & { postgresUrl: string; taskQueue: string };

const STARTS = 2000;
const IDLE_STARTS = 41;
const COMMITS = 4000;
const SESSIONS = 16;

function debitNamed(name: string): ReturnType<typeof defineOperation<typeof Payment, string>> {
  return defineOperation<typeof Payment, string>({
    name,
    input: Payment,
    key: ({ id }) => id,
    run: (_payment, { pending }) => pending({ poll: '1h', timeout: '3d' }),
    reconcile: () => undefined,
  });
}

export const sides = {
  async direct({ address }: Settings): Promise<Figures> {
    const [client, debit] = [await connect({ address, taskQueue: randomUUID() }), debitNamed(randomUUID())];
    const rate = STARTS / (await secondsOf(() => inParallel(STARTS, (index) => client.start(debit, eventAt(index)))));
    const times = [];
    for (let index = 0; index < IDLE_STARTS; index++)
      times.push(await delay(50).then(() => secondsOf(() => client.start(debit, eventAt(STARTS + index)))));
    return { rate, idleMs: 1000 * median(times) };
  },

  async outbox({ address, postgresUrl }: Settings): Promise<Figures> {
    let onStart = (): void => undefined;
    const client = await connect({
      address,
      taskQueue: randomUUID(),
      interceptors: { workflow: [{ startWithDetails: (input, next) => next(input).finally(() => onStart()) }] },
    });
    const pool = new Pool({ connectionString: postgresUrl }).on('error', () => undefined);
    const debit = debitNamed(randomUUID());
    await pool.query(outboxSchema);
    await inParallel(STARTS, (index) => enqueue(pool, debit, eventAt(index), { client }));
    const isEmpty = async (): Promise<boolean> =>
      (await pool.query('SELECT FROM dogged_outbox LIMIT 1')).rowCount === 0;
    const rate =
      STARTS / (await secondsOf(() => startOutbox({ pool, client }).then(() => until(isEmpty, { everyMs: 50 }))));
    const times = [];
    for (let index = 0; index < IDLE_STARTS; index++) {
      // At any point between two of the relay's looks.
      await delay(50 + Math.random() * 100);
      const started = new Promise<void>((resolve) => {
        onStart = resolve;
      });
      await enqueue(pool, debit, eventAt(STARTS + index), { client });
      times.push(await secondsOf(() => started));
    }
    await until(isEmpty);
    return { rate, idleMs: 1000 * median(times) };
  },

  async commits({ address, postgresUrl, way, flushMs }: Settings & { way: string; flushMs: number }): Promise<Figures> {
    // A disk that takes so long to flush, for which waiting commits are gathered.
    const options = `-c commit_siblings=0 -c commit_delay=${flushMs * 1000}`;
    const pool = new Pool({ connectionString: postgresUrl, max: SESSIONS, options }).on('error', () => undefined);
    const [client, debit] = [await connect({ address }), debitNamed('debit')];
    await pool.query(`${outboxSchema} CREATE TABLE IF NOT EXISTS orders (id bigserial PRIMARY KEY, body text)`);
    const place = async (index: number): Promise<void> => {
      const insert = (): Promise<unknown> =>
        transaction.query('INSERT INTO orders (body) VALUES ($1)', [JSON.stringify(eventAt(index))]);
      const transaction = await pool.connect();
      await transaction.query('BEGIN').then(insert);
      await (way === 'plain'
        ? insert()
        : enqueue(transaction, debit, eventAt(index), way === 'client' ? { client } : {}));
      await transaction.query('COMMIT');
      transaction.release();
    };
    await inParallel(COMMITS / 4, place);
    const rate = COMMITS / (await secondsOf(() => inParallel(COMMITS, place)));
    await pool.query('TRUNCATE orders, dogged_outbox');
    return { rate };
  },

  async worker({ address, taskQueue }: Settings): Promise<Figures> {
    await startWorker({ address, taskQueue, operations: [debitNamed(taskQueue)] });
    return {};
  },
};

async function outbox(servers: Servers): Promise<void> {
  const { url: postgresUrl, stop } = await startPostgres();
  const side = (name: string) => (): Promise<Figures> => runSide(__filename, name, { ...servers, postgresUrl });
  const rows = await alternate({ 'From the outbox': side('outbox'), 'Direct starts': side('direct') }).finally(stop);
  printTable(
    'Starts, with no worker',
    ['', 'A second', 'Range', 'The first ÷ this', 'Until started when idle, ms'],
    rows.map(({ label, rate, range, medians }) => [label, rate, range, (rows[0]?.rate ?? NaN) / rate, medians.idleMs]),
  );
}

async function commits(servers: Servers): Promise<void> {
  const { url: postgresUrl, stop } = await startPostgres();
  for (const flushMs of [0, 10]) {
    const side = (way: string) => (): Promise<Figures> =>
      runSide(__filename, 'commits', { ...servers, postgresUrl, way, flushMs });
    await compare(`Orders committed, with ${flushMs} ms more for each flush`, {
      enqueue: side('client'),
      'enqueue with no client': side('no client'),
      'A plain INSERT': side('plain'),
    });
  }
  await stop();
}

async function pending(servers: Servers): Promise<void> {
  const taskQueue = randomUUID();
  const worker = startSide(__filename, 'worker', { ...servers, taskQueue });
  await worker.next();
  const [client, debit] = [await connect({ address: servers.address, taskQueue }), debitNamed(taskQueue)];
  const rows: number[][] = [];
  for (const [from, count] of [
    [0, 1000],
    [1000, 10_000],
  ] as const) {
    await inParallel(count - from, async (index) => {
      const { id } = await client.start(debit, eventAt(from + index));
      await until(async () => (await client.status(id)).state === 'pending', { everyMs: 700 });
    });
    await delay(10_000);
    const megabytes = megabytesOf(worker.pid, 'VmRSS');
    rows.push([count, megabytes, megabytes / (rows[0]?.[1] ?? megabytes)]);
  }
  printTable("A worker's memory", ['Pending runs', 'MB', 'Ratio'], rows);
  await Promise.all([worker.stop(), client.close()]);
}

export const sections: Record<string, Section> = { outbox, commits, pending };
