// Routes with `batch`, each beside its peer.
import { randomUUID } from 'node:crypto';
import {
  type BatchItem,
  connect,
  defineOperation,
  type Operation,
  type OperationDefinition,
  type Route,
  startBridge,
  startWorker,
} from 'dogged';
import { startPostgres, until } from 'dogged/testing';
import { bareConsumer, type Load, on, workload } from './bridge';
import { eventAt, Payment, topicOf } from './events';
import {
  alternate,
  compare,
  type Figures,
  inParallel,
  printTable,
  runSide,
  type Section,
  type Servers,
} from './measure';
import * as peers from './peer-libraries';

type Settings = Servers & Load & { topic: string; inline?: number; postgresPort?: number };
type Definition = OperationDefinition<typeof Payment, unknown, never>;

const EVENTS = 200_000;
/** Where a side is this quick, a shorter run would time little but its warming up. */
const MANY_EVENTS = 1_000_000;
const PARKED = 50_000;
const BATCH_SIZE = 1000;

function rateSince(startedMs: number, count: number): number {
  return (1000 * count) / (performance.now() - startedMs);
}

function operationWith(fields: Partial<Definition>): Operation<Payment> {
  return defineOperation({ name: randomUUID(), input: Payment, key: ({ id }) => id, ...fields } as Definition);
}

/** A bridge, and a worker beside it unless nothing will reach one. */
async function bridged(
  { address, brokers, topic, inline = 1 }: Settings,
  operation: Operation<Payment>,
  { worker = true, ...route }: Partial<Route> & { worker?: boolean } = {},
): ReturnType<typeof connect> {
  const temporal = { address, taskQueue: operation.name };
  const client = worker
    ? (await startWorker({ ...temporal, operations: [operation] })).client
    : await connect(temporal);
  const routes = [{ topic, operation, inline, batch: true, ...route }];
  await startBridge({ client, kafka: { brokers }, groupId: operation.name, routes });
  return client;
}

/** The same statement for both sides. Gives a way to run it, and the rate once every event is stored. */
async function upserter(
  settings: Settings,
): Promise<{ upsert(events: Payment[]): Promise<void>; finished: Promise<Figures> }> {
  const pool = peers.postgres({
    host: '127.0.0.1',
    port: settings.postgresPort,
    user: 'postgres',
    database: 'postgres',
  });
  await pool.query(
    'DROP TABLE IF EXISTS events; CREATE TABLE events (id text PRIMARY KEY, cents int, note text); CHECKPOINT',
  );
  const statement =
    'INSERT INTO events SELECT * FROM unnest($1::text[], $2::int[], $3::text[]) ON CONFLICT (id) DO UPDATE SET cents = excluded.cents';
  const { handle, finished } = workload(settings);
  const upsert = async (events: Payment[]): Promise<void> => {
    await pool.query(statement, [
      events.map(({ id }) => id),
      events.map(({ cents }) => cents),
      events.map(({ note }) => note),
    ]);
    for (const event of events) handle(event, 1);
  };
  return { upsert, finished };
}

export const sides = {
  async run(settings: Settings): Promise<Figures> {
    const { handle, finished } = workload(settings);
    await bridged(
      settings,
      operationWith({ retry: { delay: settings.delayMs }, run: async (event, { attempt }) => handle(event, attempt) }),
    );
    return finished;
  },

  async runBatch(settings: Settings): Promise<Figures> {
    const { handle, finished } = workload(settings);
    const runBatch = async (items: BatchItem<Payment>[]): Promise<void> =>
      items.forEach(({ input }) => handle(input, 1));
    await bridged(settings, operationWith({ runBatch }), { worker: settings.inline === 0 });
    return finished;
  },

  async hotKeys({
    size,
    ordering,
    ...settings
  }: Settings & { size: number; ordering: 'key' | 'none' }): Promise<Figures> {
    const { handle, finished } = workload(settings);
    await bridged({ ...settings, inline: 0 }, operationWith({ run: async (event) => handle(event, 1) }), {
      batch: { size },
      ordering,
    });
    return finished;
  },

  /** It has its events in memory, where Dogged must read them from Kafka. */
  async bareTemporal({ address, ...load }: Settings): Promise<Figures> {
    const { NativeConnection, Worker } = await import('@temporalio/worker');
    const { handle, finished } = workload(load);
    const taskQueue = randomUUID();
    const activities = {
      handle: async (events: unknown[]): Promise<void> => events.forEach((event) => handle(Payment.parse(event), 1)),
    };
    const connection = await NativeConnection.connect({ address });
    void (
      await Worker.create({ connection, taskQueue, activities, workflowsPath: require.resolve('./bare-workflow') })
    ).run();
    const { temporal } = await connect({ address });
    const events = Array.from({ length: load.count }, (_, index) => eventAt(index));
    void inParallel(load.count / BATCH_SIZE, (index) =>
      temporal.workflow.execute('bare', {
        taskQueue,
        workflowId: randomUUID(),
        args: [events.slice(index * BATCH_SIZE, (index + 1) * BATCH_SIZE)],
      }),
    );
    return finished;
  },

  async doggedUpserts(settings: Settings): Promise<Figures> {
    const { upsert, finished } = await upserter(settings);
    await bridged(settings, operationWith({ runBatch: (items) => upsert(items.map(({ input }) => input)) }), {
      worker: false,
    });
    return finished;
  },

  async kafkajsUpserts(settings: Settings): Promise<Figures> {
    const { upsert, finished } = await upserter(settings);
    await bareConsumer(settings, (values) =>
      upsert(values.map(({ value }) => Payment.parse(JSON.parse(String(value))))),
    );
    return finished;
  },

  /** BullMQ has no dead-letter topic, so neither side writes one. */
  async doggedParks(settings: Settings): Promise<Figures> {
    let startedMs: number | undefined;
    const run = async ({ id, cents }: Payment): Promise<void> => {
      startedMs ??= performance.now();
      if (cents !== 1) throw new Error(`${id} was declined`);
    };
    const { deadLetters } = await bridged(settings, operationWith({ retry: { maxAttempts: 1 }, run }), {
      deadLetterTopic: false,
    });
    await until(async () => (await deadLetters.groups())[0]?.count === settings.count, {
      everyMs: 200,
      timeoutMs: 600_000,
    });
    const [rate, redriveMs] = [rateSince(startedMs ?? 0, settings.count), performance.now()];
    const { succeeded } = await (
      await deadLetters.redriveAll({}, { patch: { cents: 1 }, perSecond: 1_000_000 })
    ).result();
    if (succeeded !== settings.count) throw new Error(`only ${succeeded} were redriven`);
    return { rate, redriveRate: rateSince(redriveMs, succeeded) };
  },

  async bullmqParks({ redisPort, count }: Settings): Promise<Figures> {
    const { Queue, Worker } = peers.bullmq();
    const connection = { host: '127.0.0.1', port: redisPort };
    const queue = new Queue(randomUUID(), { connection });
    for (let from = 0; from < count; from += 1000) {
      await queue.addBulk(
        Array.from({ length: 1000 }, (_, index) => ({
          name: 'event',
          data: eventAt(from + index),
          opts: { removeOnComplete: true },
        })),
      );
    }
    let [isMended, succeeded, startedMs] = [false, 0, 0];
    const handle = async ({ data }: peers.Job): Promise<void> => {
      startedMs ||= performance.now();
      const { id } = Payment.parse(data);
      if (!isMended) throw new Error(`${id} was declined`);
      succeeded++;
    };
    new Worker(queue.name, handle, { connection, concurrency: 64 });
    await until(async () => (await queue.getFailedCount()) === count, { everyMs: 200, timeoutMs: 600_000 });
    const [rate, redriveMs] = [rateSince(startedMs, count), performance.now()];
    isMended = true;
    await queue.retryJobs({ state: 'failed', count: 1000 });
    await until(() => succeeded === count, { timeoutMs: 600_000 });
    return { rate, redriveRate: rateSince(redriveMs, count) };
  },
};

export const sections: Record<string, Section> = {
  async 'batch-retries'(servers) {
    const [side, load] = [await on(servers, EVENTS), { failures: 1, failEvery: 100, delayMs: 2000 }];
    await compare('One in 100 fails once, and waits 2 s', {
      'Dogged, inline: 1, batch': side('run', load, __filename),
      BullMQ: side('bullmq', load),
    });
  },
  async 'batch-parking'(servers) {
    const side = await on(servers, PARKED);
    const rows = await alternate({
      'Dogged, inline: 1, batch': side('doggedParks', {}, __filename),
      BullMQ: side('bullmqParks', {}, __filename),
    });
    const [ours, theirs] = rows.map(({ medians }) => medians.redriveRate ?? NaN);
    printTable(
      'All fail and are parked, and then are redriven',
      ['', 'Parked a second', 'Range', 'Redriven a second'],
      [
        ...rows.map(({ label, rate, range, medians }) => [label, rate, range, medians.redriveRate]),
        ['Ratio', (rows[0]?.rate ?? NaN) / (rows[1]?.rate ?? NaN), '', (ours ?? NaN) / (theirs ?? NaN)],
      ],
    );
  },
  async 'batch-durable'(servers) {
    const side = await on(servers, EVENTS);
    await compare('Durable before the first attempt', {
      'Dogged, inline: 0, batch': side('runBatch', { inline: 0 }, __filename),
      'Bare Temporal, the same batches': side('bareTemporal', {}, __filename),
    });
  },
  async 'batch-ordered'(servers) {
    for (const size of [100, 1000]) {
      const count = 100 * size;
      const settings = { ...servers, count, size, topic: await topicOf(servers.brokers, count, 3) };
      await compare(`Three hot keys, in durable batches of ${size}`, {
        "ordering: 'key'": () => runSide(__filename, 'hotKeys', { ...settings, ordering: 'key' }),
        "ordering: 'none'": () => runSide(__filename, 'hotKeys', { ...settings, ordering: 'none' }),
      });
    }
  },

  async 'batch-inline'(servers) {
    const side = await on(servers, MANY_EVENTS);
    await compare('No failures', {
      'Dogged, inline: 1, runBatch': side('runBatch', {}, __filename),
      'Bare kafkajs': side('kafkajs'),
    });
  },
  async 'batch-postgres'(servers) {
    const [side, { port: postgresPort, stop }] = await Promise.all([on(servers, EVENTS), startPostgres()]);
    await compare('Upserts into PostgreSQL', {
      'Dogged, inline: 1, runBatch': side('doggedUpserts', { postgresPort }, __filename),
      'A hand-written kafkajs loop': side('kafkajsUpserts', { postgresPort }, __filename),
    }).finally(stop);
  },
};
