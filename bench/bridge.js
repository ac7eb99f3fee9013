// Draining waiting events: the bridge's inline path, a bare kafkajs loop and BullMQ.
const { randomUUID } = require('node:crypto');
const { get } = require('node:http');
const { setTimeout: delay } = require('node:timers/promises');
const { connect, defineOperation, startBridge, startMonitor, startWorker } = require('dogged');
const { Payment, eventAt, topicOf } = require('./events');
const { alternate, printTable, runSide } = require('./measure');

const EVENTS = 200_000;
const MANY_EVENTS = 2_000_000;

/** The same handler for every side. The clock runs from its first call to its last success. */
function workload({ count, failures = 0, failEvery = 1, handlerMs }) {
  let [startedMs, left, finish] = [undefined, count, undefined];
  const succeed = () => --left === 0 && finish({ rate: (1000 * count) / (performance.now() - startedMs) });
  return {
    finished: new Promise((resolve) => (finish = resolve)),
    handle(event, attempt) {
      startedMs ??= performance.now();
      if (attempt <= failures && event.index % failEvery === 0) throw new Error('the store is down');
      return handlerMs ? delay(handlerMs).then(succeed) : succeed();
    },
  };
}

const sides = {
  async kafkajs({ brokers, topic, ...load }) {
    const { handle, finished } = workload(load);
    const consumer = new (require('kafkajs').Kafka)({ brokers }).consumer({ groupId: randomUUID() });
    await consumer.subscribe({ topic, fromBeginning: true });
    await consumer.run({
      async eachBatch({ batch }) {
        for (const { value } of batch.messages) handle(Payment.parse(JSON.parse(value)), 1);
      },
    });
    return finished;
  },

  async dogged({ address, brokers, topic, inline = 1, concurrency, monitored, silent, ...load }) {
    if (silent) process.env.DOGGED_LOG_LEVEL = 'silent';
    const { handle, finished } = workload(load);
    const name = randomUUID();
    const operation = defineOperation({
      name,
      input: Payment,
      key: ({ id }) => id,
      retry: { delay: 10 },
      run: async (event, { attempt }) => handle(event, attempt),
    });
    const temporal = { address, taskQueue: name };
    const client =
      load.failures >= inline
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
      routes: [{ topic, operation, inline, concurrency }],
    });
    return finished;
  },

  async bullmq({ redisPort, ...load }) {
    const { Queue, Worker } = require('./peers').bullmq();
    const { handle, finished } = workload(load);
    const connection = { host: '127.0.0.1', port: redisPort };
    const queue = new Queue(randomUUID(), { connection });
    const opts = { attempts: 3, backoff: { type: 'fixed', delay: 10 }, removeOnComplete: true };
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

async function on(servers, count) {
  const topic = await topicOf(servers.brokers, count);
  return (name, settings) => () => runSide(__filename, name, { ...servers, topic, count, ...settings });
}

async function compare(title, contenders) {
  const rows = await alternate(contenders);
  printTable(
    title,
    ['', 'Events a second', 'Range', 'The first ÷ this', 'Peak MB'],
    rows.map(({ label, rate, range, megabytes }) => [label, rate, range, rows[0].rate / rate, megabytes]),
  );
}

const sections = {
  async inline(servers) {
    const side = await on(servers, EVENTS);
    await compare('No failures', {
      'Dogged, inline: 1': side('dogged'),
      'Bare kafkajs': side('kafkajs'),
      BullMQ: side('bullmq'),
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
    const oneIn = (failEvery) => side('dogged', { failures: 1, failEvery });
    await compare('inline: 1, and a failure goes on in a workflow', {
      'No failures': side('dogged'),
      '1 in 10,000': oneIn(10_000),
      '1 in 1,000': oneIn(1000),
      '1 in 200': oneIn(200),
    });
  },

  async slow(servers) {
    const side = await on(servers, 20_000);
    const slots = [64, 512].map((concurrency) => [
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
    const pair = (side, load) => ({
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

module.exports = { sections, sides };
