// The outbox beside direct starts, and a worker's memory while runs are pending.
import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { connect, defineOperation, startWorker } from 'dogged';
import { enqueue, outboxSchema, startOutbox } from 'dogged/postgres';
import { startPostgres, until } from 'dogged/testing';
import { Pool } from 'pg';
import { eventAt, Payment } from './events';
import {
  alternate,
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
    await inParallel(STARTS, (index) => enqueue(pool, debit, eventAt(index)));
    const isEmpty = async (): Promise<boolean> =>
      (await pool.query('SELECT FROM dogged_outbox LIMIT 1')).rowCount === 0;
    const rate =
      STARTS / (await secondsOf(() => startOutbox({ pool, client }).then(() => until(isEmpty, { everyMs: 50 }))));
    const times = [];
    for (let index = 0; index < IDLE_STARTS; index++) {
      await delay(50);
      const started = new Promise<void>((resolve) => {
        onStart = resolve;
      });
      await enqueue(pool, debit, eventAt(STARTS + index));
      times.push(await secondsOf(() => started));
    }
    await until(isEmpty);
    return { rate, idleMs: 1000 * median(times) };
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

export const sections: Record<string, Section> = { outbox, pending };
