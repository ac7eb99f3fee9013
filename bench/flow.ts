// Flow control: a quick operation beside a flood, a small tenant behind a large one, and the console over many open runs.
import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import {
  type AttemptContext,
  connect,
  defineOperation,
  type DoggedClient,
  type Operation,
  type OperationDefinition,
  startConsole,
  startWorker,
} from 'dogged';
import { until } from 'dogged/testing';
import { eventAt, Payment } from './events';
import { inParallel, medianMs, printTable, median, type Section, type Servers, TIMERS_LAPSE_MS } from './measure';

type Fields = Omit<OperationDefinition<typeof Payment, unknown, never>, 'name' | 'input'>;

const FLOOD = 300;
const BACKLOG = 1000;
const TROUBLED = 100;
const GIVES_UP_MS = 60_000;
const ignore = (): void => undefined;
const logger = { debug: ignore, info: ignore, warn: ignore, error: ignore };

function operationWith(fields: Fields): Operation<Payment> {
  return defineOperation({ name: randomUUID(), input: Payment, ...fields });
}

async function withWorker<Result>(
  { address }: Servers,
  operations: Operation[],
  work: (client: DoggedClient) => Promise<Result>,
): Promise<Result> {
  const options = { address, taskQueue: randomUUID(), logger };
  const [worker, client] = await Promise.all([startWorker({ ...options, operations }), connect(options)]);
  return work(client).finally(() => Promise.all([worker.stop(), client.close()]));
}

/** Starts runs, and waits until each has its attempt waiting or under way. */
function startAll(client: DoggedClient, operation: Operation<Payment>, count: number, type = 'payment'): Promise<void> {
  return inParallel(count, async (index) => {
    const handle = client.temporal.workflow.getHandle((await client.start(operation, { ...eventAt(index), type })).id);
    await until(async () => (await handle.describe()).raw.pendingActivities?.length, {
      everyMs: 500,
      timeoutMs: 120_000,
    });
  });
}

const flood: Section = async (servers) => {
  const rows = [];
  for (const concurrency of [20, undefined]) {
    const [slow, quick] = [operationWith({ concurrency, run: () => delay(10_000) }), operationWith({ run: ignore })];
    const [idleMs, busyMs] = await withWorker(servers, [slow, quick], async (client): Promise<[number, number]> => {
      const time = (rounds: number): Promise<number> => medianMs(rounds, () => client.execute(quick, eventAt(0)));
      const idle = await time(21);
      await startAll(client, slow, FLOOD);
      // With no limit the first one waits out the flood, and those after it would find none.
      return [idle, await time(concurrency ? 21 : 1)];
    });
    rows.push([concurrency ? `concurrency: ${concurrency}` : 'None', idleMs, busyMs, busyMs / idleMs]);
  }
  printTable(
    `A quick operation beside ${FLOOD} runs of 10 s`,
    ["The slow one's limit", 'Idle, ms', 'Beside them, ms', 'Ratio'],
    rows,
  );
};

const tenants: Section = async (servers) => {
  const started: string[] = [];
  let isOpen = false;
  const run = ({ type }: Payment): unknown =>
    isOpen ? started.push(type) : until(() => isOpen, { timeoutMs: 600_000 });
  const operation = operationWith({ concurrency: 4, timeout: '10 min', tenant: ({ type }) => type, run });
  await withWorker(servers, [operation], async (client) => {
    await startAll(client, operation, BACKLOG, 'large');
    await startAll(client, operation, 1, 'small');
    isOpen = true;
    await until(() => started.includes('small'), { timeoutMs: 600_000 });
  });
  printTable(
    "Behind one tenant's attempts",
    ['Waiting', "The other tenant's place"],
    [[BACKLOG, started.indexOf('small') + 1]],
  );
};

const merchants: Section = async (servers) => {
  const run = ({ type }: Payment, { signal }: AttemptContext): unknown => {
    if (type === 'down') throw Object.assign(new Error('it is down'), { status: 500 });
    return type === 'hangs' ? delay(3_600_000, undefined, { signal }) : undefined;
  };
  const common = {
    run,
    timeout: '10s',
    tenant: ({ type }: Payment) => type,
    retry: { maxAttempts: 10, multiplier: 2 },
  } as const;
  const ways: [string, Fields, number][] = [
    ['Each tenant its own', { ...common, breaker: { perTenant: true }, concurrency: { total: 20, perTenant: 5 } }, 101],
    ['One for all', { ...common, breaker: {}, concurrency: 20 }, 1],
  ];
  const rows = [];
  for (const [label, fields, rounds] of ways) {
    const operation = operationWith(fields);
    const [idleMs, busyMs] = await withWorker(servers, [operation], async (client): Promise<[number, number]> => {
      const time = (count: number): Promise<number> =>
        spreadMedianMs(count, () => client.execute(operation, { ...eventAt(0), type: 'healthy' }));
      await time(21);
      const idle = await time(101);
      await inParallel(2 * TROUBLED, (index) =>
        client.start(operation, { ...eventAt(index), type: index % 2 ? 'down' : 'hangs' }),
      );
      await delay(TIMERS_LAPSE_MS);
      return [
        idle,
        await Promise.race([time(rounds).catch(() => Infinity), delay(GIVES_UP_MS, Infinity, { ref: false })]),
      ];
    });
    rows.push([label, idleMs, busyMs, busyMs / idleMs]);
  }
  printTable(
    `A healthy tenant beside ${TROUBLED} runs of one that is down, and ${TROUBLED} of one that hangs`,
    ['Breaker and slots', 'Idle, ms', 'Beside them, ms', 'Ratio'],
    rows,
  );
};

/** Over half a minute or so, in which the others' timeouts and probes come round several times. */
async function spreadMedianMs(rounds: number, work: () => unknown): Promise<number> {
  const timesMs = [];
  while (timesMs.length < rounds) timesMs.push(await delay(200).then(() => medianMs(1, work)));
  return median(timesMs);
}

const openRuns: Section = async (servers) => {
  const operation = operationWith({ retry: { delay: '1h' }, run: () => Promise.reject(new Error('the bank is down')) });
  await withWorker(servers, [operation], async (client) => {
    const page = await startConsole({ client, port: 0 });
    const time = (path: string): Promise<number> =>
      medianMs(9, async () => (await fetch(`${page.url}/api/${path}`)).json());
    const rows = [];
    for (const [count, more] of [
      [500, 500],
      [5000, 4500],
    ] as const) {
      await startAll(client, operation, more);
      await delay(TIMERS_LAPSE_MS);
      rows.push([count, await time('operations'), await time(`runs?operation=${operation.name}`)]);
    }
    await page.stop();
    printTable('The console', ['Open runs', 'The overview, ms', 'A first page, ms'], rows);
  });
};

export const sections = { flood, tenants, merchants, 'open-runs': openRuns };
