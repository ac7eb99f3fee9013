// One durable run for each operation, from its start to its result, with a handler that does nothing.
import { randomUUID } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import {
  connect,
  defineOperation,
  type DoggedWorker,
  type Operation,
  type OperationFailedError,
  type RetryPolicy,
  startBridge,
  startWorker,
} from 'dogged';
import { startPostgres, until } from 'dogged/testing';
import { Payment, eventAt, topicOf } from './events';
import {
  alternate,
  type Figures,
  inParallel,
  median,
  medianMs,
  printTable,
  runSide,
  type Servers,
  TIMERS_LAPSE_MS,
} from './measure';
import * as peers from './peer-libraries';

type Settings = Servers & {
  topic: string;
  postgresPort: number;
  parks?: boolean;
  /** Measures the time to a result at this rate, and not the most a second. */ perSecond?: number;
};

const RUNS = 600;
const WARM_UP = 64;
const PACED_SECONDS = 12;
const TICK_MS = 10;

/** CPU time so far of the Temporal server on this address. It reads Linux's /proc. */
function serverCpuMs(address: string): number {
  const read = (pid: string | undefined, file: string): string => {
    try {
      return readFileSync(`/proc/${pid}/${file}`, 'utf8');
    } catch {
      return '';
    }
  };
  const pid = readdirSync('/proc').find((each) =>
    read(each, 'cmdline').includes(`--port\0${address.split(':')[1]}\0--ui-port`),
  );
  const [user, system] = read(pid, 'stat').split(' ').slice(13, 15);
  return (Number(user) + Number(system)) * TICK_MS;
}

function stopwatch(count: number, address?: string): () => Figures {
  const [startedMs, cpu, serverMs] = [performance.now(), process.cpuUsage(), address ? serverCpuMs(address) : 0];
  return () => {
    const { user, system } = process.cpuUsage(cpu);
    const figures = { rate: (1000 * count) / (performance.now() - startedMs), nodeMs: (user + system) / 1000 / count };
    return address ? { ...figures, serverMs: (serverCpuMs(address) - serverMs) / count } : figures;
  };
}

/** Each is started on time, whether or not the one before has ended. */
async function timesAtRate(perSecond: number, execute: (event: Payment) => Promise<unknown>): Promise<Figures> {
  const [times, beganMs]: [Promise<number>[], number] = [[], performance.now()];
  for (let index = 0; index < perSecond * PACED_SECONDS; index++) {
    await delay(Math.max(0, beganMs + (1000 * index) / perSecond - performance.now()));
    times.push(medianMs(1, () => execute(eventAt(index))));
  }
  const sorted = (await Promise.all(times)).sort((a, b) => a - b);
  return { medianMs: median(sorted), slowMs: sorted[Math.floor(0.99 * sorted.length)] };
}

async function timed(
  count: number,
  { address, perSecond }: Partial<Settings>,
  execute: (event: Payment) => Promise<unknown>,
): Promise<Figures> {
  await inParallel(WARM_UP, (index) => execute(eventAt(count + index)));
  if (perSecond) return timesAtRate(perSecond, execute);
  const stop = stopwatch(count, address);
  await inParallel(count, (index) => execute(eventAt(index)));
  return stop();
}

async function doggedWorker(
  address: string,
  fields?: { run(event: Payment): unknown; retry?: RetryPolicy; fastStart?: boolean },
): Promise<{ operation: Operation<Payment>; taskQueue: string; worker: DoggedWorker }> {
  const taskQueue = randomUUID();
  const operation = defineOperation({
    name: taskQueue,
    input: Payment,
    key: ({ id }) => id,
    run: (): unknown => 'ok',
    ...fields,
  });
  return { operation, taskQueue, worker: await startWorker({ address, taskQueue, operations: [operation] }) };
}

export const sides = {
  async temporal({ address, perSecond }: Settings): Promise<Figures> {
    const { NativeConnection, Worker } = await import('@temporalio/worker');
    const taskQueue = randomUUID();
    const activities = { handle: async (event: unknown): Promise<string> => Payment.parse(event) && 'ok' };
    const connection = await NativeConnection.connect({ address });
    void (
      await Worker.create({ connection, taskQueue, activities, workflowsPath: require.resolve('./bare-workflow') })
    ).run();
    const { temporal } = await connect({ address });
    return timed(RUNS, { address, perSecond }, (event) =>
      temporal.workflow.execute('bare', { taskQueue, workflowId: randomUUID(), args: [event] }),
    );
  },

  async client({ address, parks, perSecond }: Settings): Promise<Figures> {
    const run = (): Promise<never> => Promise.reject(new Error('declined'));
    const { operation, taskQueue } = await doggedWorker(
      address,
      parks ? { run, retry: { maxAttempts: 1 } } : undefined,
    );
    const client = await connect({ address, taskQueue });
    return timed(parks ? RUNS / 2 : RUNS, { address, perSecond }, (event) =>
      client
        .execute(operation, event)
        .catch((error: OperationFailedError) => error.deadLetterId ?? Promise.reject(error)),
    );
  },

  async fast({ address, perSecond }: Settings): Promise<Figures> {
    const { operation, worker } = await doggedWorker(address, { run: () => 'ok', fastStart: true });
    return timed(RUNS, { address, perSecond }, (event) => worker.client.execute(operation, event));
  },

  async bridge({ address, brokers, topic }: Settings): Promise<Figures> {
    const keys: string[] = [];
    const { operation, taskQueue, worker } = await doggedWorker(address, { run: ({ id }) => keys.push(id) });
    const { client } = worker;
    await inParallel(WARM_UP, (index) => client.execute(operation, eventAt(RUNS + index)));
    let stop: (() => Figures) | undefined;
    const decode = (value: Buffer): unknown => {
      stop ??= stopwatch(RUNS, address);
      return JSON.parse(String(value));
    };
    await startBridge({
      client,
      kafka: { brokers },
      groupId: taskQueue,
      routes: [{ topic, operation, decode, concurrency: 32 }],
    });
    await until(() => keys.length === WARM_UP + RUNS, { timeoutMs: 600_000 });
    const open = `TaskQueue = '${taskQueue}' AND ExecutionStatus = 'Running'`;
    await until(async () => (await client.temporal.workflow.count(open)).count === 0, { everyMs: 150 });
    return stop?.() ?? {};
  },

  async dbos({ postgresPort, perSecond }: Settings): Promise<Figures> {
    const { DBOS } = peers.dbos();
    const workflow = DBOS.registerWorkflow(
      (event: Payment) => DBOS.runStep(async () => Payment.parse(event) && 'ok', { name: 'handle' }),
      { name: 'run' },
    );
    DBOS.setConfig({
      name: 'bench',
      systemDatabaseUrl: `postgresql://postgres@127.0.0.1:${postgresPort}/postgres`,
      runAdminServer: false,
    });
    await DBOS.launch();
    return timed(5 * RUNS, { perSecond }, workflow);
  },

  async bullmq({ redisPort }: Settings): Promise<Figures> {
    const { Queue, Worker } = peers.bullmq();
    const connection = { host: '127.0.0.1', port: redisPort };
    const queue = new Queue(randomUUID(), { connection });
    const waiting = new Map<string, () => void>();
    new Worker(queue.name, async ({ data }) => Payment.parse(data) && 'ok', { connection, concurrency: 32 }).on(
      'completed',
      ({ data }) => waiting.get(data.id)?.(),
    );
    return timed(50 * RUNS, {}, (event) =>
      Promise.all([
        new Promise<void>((done) => waiting.set(event.id, done)),
        queue.add('run', event, { removeOnComplete: true }),
      ]),
    );
  },
};

async function workflow(servers: Servers): Promise<void> {
  const [topic, postgres] = await Promise.all([topicOf(servers.brokers, RUNS), startPostgres()]);
  const side = (name: string, settings?: object) => async (): Promise<Figures> => {
    await delay(TIMERS_LAPSE_MS);
    return runSide(__filename, name, { ...servers, topic, postgresPort: postgres.port, ...settings });
  };
  const rows = await alternate({
    'Bare Temporal, one activity': side('temporal'),
    'Dogged, from a separate client': side('client'),
    "Dogged with fastStart, from the worker's client": side('fast'),
    "Dogged, from a bridge on the worker's connection": side('bridge'),
    'Dogged, every run parked': side('client', { parks: true }),
    'DBOS on PostgreSQL, one step': side('dbos'),
    'BullMQ, enqueue and run': side('bullmq'),
  }).finally(postgres.stop);
  printTable(
    'A durable run for each operation',
    ['', 'A second', 'Range', '÷ bare Temporal', 'Node CPU ms', 'Temporal CPU ms'],
    rows.map(({ label, rate, range, medians }) => [
      label,
      rate,
      range,
      rate / (rows[0]?.rate ?? NaN),
      medians.nodeMs,
      medians.serverMs,
    ]),
  );
}

async function latency(servers: Servers): Promise<void> {
  const postgres = await startPostgres();
  const rows = [];
  try {
    for (const perSecond of [4, 25]) {
      const side = (name: string) => (): Promise<Figures> =>
        runSide(__filename, name, { ...servers, postgresPort: postgres.port, perSecond });
      const found = await alternate({
        'Bare Temporal, one activity': side('temporal'),
        Dogged: side('client'),
        'Dogged with fastStart': side('fast'),
        DBOS: side('dbos'),
      });
      const bareMs = found[0]?.medians.medianMs ?? NaN;
      rows.push(
        ...found.map(({ label, medians }) => [
          label,
          perSecond,
          medians.medianMs,
          medians.slowMs,
          (medians.medianMs ?? NaN) / bareMs,
        ]),
      );
    }
  } finally {
    await postgres.stop();
  }
  printTable(
    'Time to a result',
    ['', 'Started a second', 'Median ms', '99th percentile ms', 'Median ÷ bare Temporal'],
    rows,
  );
}

export const sections = { workflow, latency };
