// Draining waiting events: the bridge's inline path, a bare kafkajs loop and BullMQ.
import { randomUUID } from 'node:crypto';
import { get } from 'node:http';
import { setTimeout as delay } from 'node:timers/promises';
import { connect, defineOperation, startBridge, startMonitor, startWorker } from 'dogged';
import { Payment, eventAt, topicOf } from './events';
import { compare, type Contenders, type Figures, runSide, type Section, type Servers } from './measure';
import * as peers from './peer-libraries';

const EVENTS = 200_000;
const MANY_EVENTS = 2_000_000;

export interface Load {
  count: number;
  /** Each `failEvery`th event fails this many times. */
  failures?: number;
  failEvery?: number;
  handlerMs?: number;
  /** The wait after a failure. */
  delayMs?: number;
}

type Settings = Servers &
  Load & {
    topic: string;
    inline?: number;
    concurrency?: number;
    ordering?: 'none';
    monitored?: boolean;
    silent?: boolean;
  };

/** The same handler for every side. The clock runs from its first call to its last success. */
export function workload({ count, failures = 0, failEvery = 1, handlerMs }: Load): {
  finished: Promise<Figures>;
  handle(event: Payment, attempt: number): unknown;
} {
  let startedMs: number | undefined;
  let left = count;
  let finish: (figures: Figures) => void;
  const succeed = (): unknown =>
    --left === 0 && finish({ rate: (1000 * count) / (performance.now() - (startedMs ?? 0)) });
  return {
    finished: new Promise((resolve) => {
      finish = resolve;
    }),
    handle(event, attempt) {
      startedMs ??= performance.now();
      if (attempt <= failures && event.index % failEvery === 0) throw new Error('the store is down');
      return handlerMs ? delay(handlerMs).then(succeed) : succeed();
    },
  };
}

export async function bareConsumer(
  { brokers, topic }: Pick<Settings, 'brokers' | 'topic'>,
  handle: (records: { value: Buffer | null }[]) => Promise<void>,
): Promise<void> {
  const consumer = new (await import('kafkajs')).Kafka({ brokers }).consumer({ groupId: randomUUID() });
  await consumer.subscribe({ topic, fromBeginning: true });
  await consumer.run({ eachBatch: ({ batch }) => handle(batch.messages) });
}

export const sides = {
  async kafkajs(settings: Settings): Promise<Figures> {
    const { handle, finished } = workload(settings);
    await bareConsumer(settings, async (records) => {
      for (const { value } of records) handle(Payment.parse(JSON.parse(String(value))), 1);
    });
    return finished;
  },

  async dogged({
    address,
    brokers,
    topic,
    inline = 1,
    concurrency,
    ordering,
    monitored,
    silent,
    ...load
  }: Settings): Promise<Figures> {
    if (silent) process.env.DOGGED_LOG_LEVEL = 'silent';
    const { handle, finished } = workload(load);
    const name = randomUUID();
    const operation = defineOperation({
      name,
      input: Payment,
      key: ({ id }) => id,
      retry: { delay: load.delayMs ?? 10 },
      run: async (event, { attempt }) => handle(event, attempt),
    });
    const temporal = { address, taskQueue: name };
    const client =
      (load.failures ?? 0) >= inline
        ? (await startWorker({ ...temporal, operations: [operation] })).client
        : await connect(temporal);
    if (monitored) {
      const { url } = await startMonitor({ port: 0 });
      setInterval(() => get(`${url}/metrics`, (response) => response.resume()), 5000);
    }
    await startBridge({
      client,
      kafka: { brokers },
      groupId: name,
      routes: [{ topic, operation, inline, concurrency, ordering }],
    });
    return finished;
  },

  async bullmq({ redisPort, ...load }: Settings): Promise<Figures> {
    const { Queue, Worker } = peers.bullmq();
    const { handle, finished } = workload(load);
    const connection = { host: '127.0.0.1', port: redisPort };
    const queue = new Queue(randomUUID(), { connection });
    const opts = { attempts: 3, backoff: { type: 'fixed', delay: load.delayMs ?? 10 }, removeOnComplete: true };
    for (let from = 0; from < load.count; from += 1000) {
      await queue.addBulk(
        Array.from({ length: 1000 }, (_, index) => ({ name: 'event', data: eventAt(from + index), opts })),
      );
    }
    new Worker(queue.name, async (job) => handle(Payment.parse(job.data), job.attemptsMade + 1), {
      connection,
      concurrency: 64,
    });
    return finished;
  },
};

/** Fills a topic, and gives a way to run sides on it. They come from this file unless another is named. */
export async function on(
  servers: Servers,
  count: number,
  keys?: number,
): Promise<(name: string, settings?: object, file?: string) => Contenders[string]> {
  const topic = await topicOf(servers.brokers, count, keys);
  return (name, settings, file = __filename) =>
    () =>
      runSide(file, name, { ...servers, topic, count, ...settings });
}

export const sections: Record<string, Section> = {
  async inline(servers) {
    const side = await on(servers, EVENTS);
    await compare('No failures', {
      'Dogged, inline: 1': side('dogged'),
      'Bare kafkajs': side('kafkajs'),
      BullMQ: side('bullmq'),
    });
  },

  async keyed(servers) {
    const side = await on(servers, EVENTS, 10_000);
    await compare('No failures, with 10,000 Kafka keys', {
      'Dogged, inline: 1': side('dogged'),
      "The same, with ordering: 'none'": side('dogged', { ordering: 'none' }),
      'Bare kafkajs': side('kafkajs'),
    });
  },

  async retries(servers) {
    const side = await on(servers, EVENTS);
    await compare('Every event fails twice, 10 ms apart', {
      'Dogged, inline: 3': side('dogged', { inline: 3, failures: 2 }),
      BullMQ: side('bullmq', { failures: 2 }),
    });
  },

  async failover(servers) {
    const side = await on(servers, EVENTS);
    const oneIn = (failEvery: number): Contenders[string] => side('dogged', { failures: 1, failEvery });
    await compare('inline: 1, and a failure goes on in a workflow', {
      'No failures': side('dogged'),
      '1 in 10,000': oneIn(10_000),
      '1 in 1,000': oneIn(1000),
      '1 in 200': oneIn(200),
    });
  },

  async slow(servers) {
    const side = await on(servers, 20_000);
    const slots = [64, 512].map((concurrency): [string, Contenders[string]] => [
      `concurrency ${concurrency} (at most ${concurrency * 20})`,
      side('dogged', { handlerMs: 50, concurrency }),
    ]);
    await compare('A handler of 50 ms, on four partitions', Object.fromEntries(slots));
  },

  async backlog(servers) {
    const [few, many] = [await on(servers, EVENTS), await on(servers, MANY_EVENTS)];
    await compare('Memory against the backlog', {
      '2,000,000 events': many('dogged'),
      '200,000 events': few('dogged'),
    });
  },

  async observed(servers) {
    const [few, many] = [await on(servers, EVENTS), await on(servers, MANY_EVENTS)];
    const pair = (side: typeof few, load?: object): Contenders => ({
      'With metrics and logs': side('dogged', { ...load, monitored: true }),
      Without: side('dogged', { ...load, silent: true }),
    });
    await compare('The cost of metrics and logs: 2,000,000 events, no failures', pair(many));
    await compare(
      'The same where every event fails twice, and so logs two lines',
      pair(few, { inline: 3, failures: 2 }),
    );
  },
};
