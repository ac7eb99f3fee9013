// Many waiting runs, many dead letters, and how soon the command line answers.
import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import {
  connect,
  defineOperation,
  type DoggedClient,
  type Operation,
  type RetryPolicy,
  startConsole,
  startWorker,
} from 'dogged';
import { until } from 'dogged/testing';
import { Payment, eventAt } from './events';
import {
  type Figures,
  inParallel,
  medianMs,
  megabytesOf,
  printTable,
  secondsOf,
  type Servers,
  startSide,
  TIMERS_LAPSE_MS,
} from './measure';

const MANY = 2000;
const SINGLE_LETTERS = 4000;
const REDRIVEN = 500;

interface Settings {
  address: string;
  taskQueue: string;
  retry: RetryPolicy;
  fastStart?: boolean;
}

type Work = (
  client: DoggedClient,
  operation: Operation<Payment>,
  megabytes: (field: string) => number,
) => Promise<void>;

function operationOf({ taskQueue, retry, fastStart }: Settings): Operation<Payment> {
  const run = ({ id, cents }: Payment): unknown =>
    cents === 1 ? 'paid' : Promise.reject(new Error(`${id} was declined`));
  // Five keys to a customer.
  const subject = fastStart
    ? ({ id }: Payment): string => `customer-${Math.floor(Number(id.slice('event-'.length)) / 5)}`
    : undefined;
  return defineOperation({ name: taskQueue, input: Payment, key: ({ id }) => id, subject, retry, run, fastStart });
}

export const sides = {
  async worker(settings: Settings): Promise<Figures> {
    const { address, taskQueue } = settings;
    await startWorker({ address, taskQueue, operations: [operationOf(settings)] });
    return {};
  },
};

async function withWorker(
  { address }: Servers,
  { fastStart, ...retry }: RetryPolicy & Pick<Settings, 'fastStart'>,
  work: Work,
): Promise<void> {
  const settings = { address, taskQueue: randomUUID(), retry, fastStart };
  const worker = startSide(__filename, 'worker', settings);
  const [client] = await Promise.all([connect({ address, taskQueue: settings.taskQueue }), worker.next()]);
  const megabytes = (field: string): number => megabytesOf(worker.pid, field);
  await work(client, operationOf(settings), megabytes).finally(() => Promise.all([client.close(), worker.stop()]));
}

function waiting(servers: Servers): Promise<void> {
  return withWorker(servers, { delay: '1h' }, async (client, operation, megabytes) => {
    const rows = [['Idle', megabytes('VmRSS'), megabytes('VmHWM')]];
    await inParallel(MANY, async (index) => {
      const { id } = await client.start(operation, eventAt(index));
      const handle = client.temporal.workflow.getHandle(id);
      await until(async () => (await handle.describe()).raw.pendingActivities?.[0]?.attempt === 2, { everyMs: 500 });
    });
    rows.push([`Holding ${MANY} waiting runs`, megabytes('VmRSS'), megabytes('VmHWM')]);
    printTable("A worker's memory", ['', 'Resident MB', 'Peak MB'], rows);
  });
}

function letters(servers: Servers): Promise<void> {
  return withWorker(servers, { maxAttempts: 1 }, async (client, operation) => {
    const page = await startConsole({ client, port: 0 });
    const service = client.temporal.workflowService;
    let calls = 0;
    for (const [name, method] of Object.entries(service))
      Reflect.set(
        service,
        name,
        (...args: unknown[]) => (calls++, (method as (...given: unknown[]) => unknown)(...args)),
      );
    const rows = [];
    for (const [from, to] of [
      [0, SINGLE_LETTERS / 10],
      [SINGLE_LETTERS / 10, SINGLE_LETTERS],
    ] as const) {
      await inParallel(to - from, (index) => client.execute(operation, eventAt(from + index)).catch(() => undefined));
      await until(async () => (await client.deadLetters.groups())[0]?.count === to, { everyMs: 1000 });
      calls = 0;
      await client.deadLetters.groups();
      const row = [to, calls, await medianMs(5, () => client.deadLetters.groups())];
      rows.push([...row, await medianMs(5, async () => (await fetch(`${page.url}/api/letters`)).json())]);
    }
    await page.stop();
    printTable(
      'Finding dead letters',
      ['Parked', 'Calls to Temporal', 'groups, ms', "The console's first page, ms"],
      rows,
    );
  });
}

function desk(servers: Servers): Promise<void> {
  return withWorker(servers, { maxAttempts: 1, fastStart: true }, async (client, operation) => {
    const page = await startConsole({ client, port: 0 });
    const load = async (path: string): Promise<void> => {
      const response = await fetch(`${page.url}/api/${path}`);
      const body = await response.text();
      if (!response.ok) throw new Error(`${path} failed: ${body}`);
    };
    const timeOf = (...paths: string[]): Promise<number> => medianMs(15, () => Promise.all(paths.map(load)));
    const rows = [];
    for (const [from, to] of [
      [0, 1000],
      [1000, 10_000],
    ] as const) {
      // One in 100 is parked.
      await inParallel(to - from, (index) =>
        client.execute(operation, { ...eventAt(from + index), cents: index % 100 ? 1 : 2 }).catch(() => undefined),
      );
      await delay(TIMERS_LAPSE_MS);
      rows.push([
        to,
        await timeOf('find?key=event-1'),
        await timeOf('find?key=event-100'),
        await medianMs(15, () => client.find({ subject: 'customer-7' })),
        await timeOf('find?key=customer-7'),
        await timeOf('operations', 'groups'),
      ]);
    }
    await page.stop();
    printTable(
      'The support desk',
      [
        'Runs',
        'A key that succeeded, ms',
        'A key that is parked, ms',
        'client.find, ms',
        'A subject, ms',
        'The overview, ms',
      ],
      rows,
    );
  });
}

function redrive(servers: Servers): Promise<void> {
  return withWorker(servers, { maxAttempts: 1 }, async (client, operation) => {
    await inParallel(REDRIVEN, (index) => client.execute(operation, eventAt(index)).catch(() => undefined));
    await until(async () => (await client.deadLetters.groups())[0]?.count === REDRIVEN, { everyMs: 1000 });
    await delay(TIMERS_LAPSE_MS);
    const runSeconds = await secondsOf(() =>
      inParallel(REDRIVEN, (index) => client.execute(operation, { ...eventAt(REDRIVEN + index), cents: 1 })),
    );
    await delay(TIMERS_LAPSE_MS);
    const redriveSeconds = await secondsOf(async () => {
      const { succeeded } = await (
        await client.deadLetters.redriveAll({}, { patch: { cents: 1 }, perSecond: 1000 })
      ).result();
      if (succeeded !== REDRIVEN) throw new Error(`only ${succeeded} were redriven`);
    });
    printTable(
      'A patched bulk redrive of single dead letters, once',
      ['Runs a second', 'Redrives a second', 'Ratio'],
      [[REDRIVEN / runSeconds, REDRIVEN / redriveSeconds, runSeconds / redriveSeconds]],
    );
  });
}

async function help(): Promise<void> {
  const timeMs = (...args: string[]): Promise<number> => medianMs(15, () => execFileSync(process.execPath, args));
  const rows = [
    ['dogged --help', await timeMs(require.resolve('../cli/main'), '--help')],
    ['node -e 0', await timeMs('-e', '0')],
  ];
  printTable('Start-up', ['', 'ms'], rows);
}

export const sections = { waiting, letters, desk, redrive, help };
