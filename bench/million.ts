// A bad deploy that parks a million events, beside one that parks a tenth of that. Each part has a process of its own.
import { randomUUID } from 'node:crypto';
import { connect, defineOperation, type Operation, startBridge, startConsole, startWorker } from 'dogged';
import { freePort, until } from 'dogged/testing';
import { Payment, topicOf } from './events';
import { type Figures, medianMs, megabytesOf, printTable, secondsOf, type Servers, startSide } from './measure';

type Settings = Servers & { taskQueue: string; topic: string; port: number };

function operationOf({ taskQueue }: Settings): Operation<Payment> {
  const run = ({ id, cents }: Payment): unknown => cents === 1 || Promise.reject(new Error(`${id} was declined`));
  return defineOperation({ name: taskQueue, input: Payment, key: ({ id }) => id, retry: { maxAttempts: 1 }, run });
}

export const sides = {
  async worker(settings: Settings): Promise<Figures> {
    await startWorker({
      address: settings.address,
      taskQueue: settings.taskQueue,
      operations: [operationOf(settings)],
    });
    return {};
  },
  async bridge(settings: Settings): Promise<Figures> {
    const { address, taskQueue, brokers, topic } = settings;
    const routes = [
      { topic, operation: operationOf(settings), inline: 1, batch: true, deadLetterTopic: false as const },
    ];
    await startBridge({
      client: await connect({ address, taskQueue }),
      kafka: { brokers },
      groupId: taskQueue,
      routes,
    });
    return {};
  },
  async console({ address, taskQueue, port }: Settings): Promise<Figures> {
    await startConsole({ client: await connect({ address, taskQueue }), port });
    return {};
  },
};

async function parkAndRedrive(servers: Servers, count: number): Promise<number[]> {
  const settings = {
    ...servers,
    taskQueue: randomUUID(),
    topic: await topicOf(servers.brokers, count),
    port: await freePort(),
  };
  const client = await connect({ address: servers.address, taskQueue: settings.taskQueue });
  const parts = ['bridge', 'worker', 'console'].map((name) => startSide(__filename, name, settings));
  const api = async (path: string, body?: object): Promise<unknown> => {
    const post = { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) };
    return (await fetch(`http://127.0.0.1:${settings.port}/api/${path}`, body && post)).json();
  };
  try {
    await Promise.all(parts.map((part) => part.next()));
    const isAllParked = async (): Promise<boolean> => (await client.deadLetters.groups())[0]?.count === count;
    const parkSeconds = await secondsOf(() => until(isAllParked, { everyMs: count / 200, timeoutMs: 3_600_000 }));
    const findMs = [await medianMs(5, () => client.deadLetters.groups()), await medianMs(5, () => api('letters'))];
    const redriveSeconds = await secondsOf(async () => {
      const { id } = (await api('bulk/redrive', { filter: {}, patch: '{"cents":1}', perSecond: 1_000_000 })) as {
        id: string;
      };
      const { succeeded } = await client.deadLetters.bulk(id).result();
      if (succeeded !== count) throw new Error(`only ${succeeded} were redriven`);
    });
    return [count, parkSeconds, redriveSeconds, ...findMs, ...parts.map(({ pid }) => megabytesOf(pid, 'VmHWM'))];
  } finally {
    await Promise.all([client.close(), ...parts.map((part) => part.stop())]);
  }
}

async function million(servers: Servers): Promise<void> {
  const [few, many] = [await parkAndRedrive(servers, 100_000), await parkAndRedrive(servers, 1_000_000)];
  printTable(
    'Shared dead letters, once',
    ['Events', 'Parked, s', 'Redriven, s', 'groups, ms', 'First page, ms', 'Bridge MB', 'Worker MB', 'Console MB'],
    [few, many, many.map((figure, index) => figure / (few[index] ?? NaN))],
  );
}

export const sections = { million };
