// One durable run for each operation, from its start to its result, with a handler that does nothing.
const { randomUUID } = require('node:crypto');
const { readdirSync, readFileSync } = require('node:fs');
const { setTimeout: delay } = require('node:timers/promises');
const { connect, defineOperation, startBridge, startWorker } = require('dogged');
const { until } = require('dogged/testing');
const { Payment, eventAt, topicOf } = require('./events');
const { alternate, inParallel, printTable, runSide } = require('./measure');
const { startPostgres } = require('./peer-servers');

const RUNS = 600;
const WARM_UP = 64;
const TICK_MS = 10;
/** Temporal works off a finished run's timeouts up to 10 s later, which the next side must not pay for. */
const TIMERS_LAPSE_MS = 12_000;

/** CPU time so far of the Temporal server on this address. It reads Linux's /proc. */
function serverCpuMs(address) {
  const read = (pid, file) => {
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

function stopwatch(count, address) {
  const [startedMs, cpu, serverMs] = [performance.now(), process.cpuUsage(), address && serverCpuMs(address)];
  return () => {
    const { user, system } = process.cpuUsage(cpu);
    const figures = { rate: (1000 * count) / (performance.now() - startedMs), nodeMs: (user + system) / 1000 / count };
    return address ? { ...figures, serverMs: (serverCpuMs(address) - serverMs) / count } : figures;
  };
}

async function timed(count, address, execute) {
  await inParallel(WARM_UP, (index) => execute(eventAt(count + index)));
  const stop = stopwatch(count, address);
  await inParallel(count, (index) => execute(eventAt(index)));
  return stop();
}

async function doggedWorker(address, fields) {
  const taskQueue = randomUUID();
  const operation = defineOperation({
    name: taskQueue,
    input: Payment,
    key: ({ id }) => id,
    run: () => 'ok',
    ...fields,
  });
  return { operation, taskQueue, worker: await startWorker({ address, taskQueue, operations: [operation] }) };
}

const sides = {
  async temporal({ address }) {
    const { NativeConnection, Worker } = require('@temporalio/worker');
    const taskQueue = randomUUID();
    const activities = { handle: async (event) => Payment.parse(event) && 'ok' };
    const connection = await NativeConnection.connect({ address });
    void (
      await Worker.create({ connection, taskQueue, activities, workflowsPath: require.resolve('./bare-workflow.js') })
    ).run();
    const { temporal } = await connect({ address });
    return timed(RUNS, address, (event) =>
      temporal.workflow.execute('bare', { taskQueue, workflowId: randomUUID(), args: [event] }),
    );
  },

  async client({ address, parks }) {
    const run = () => Promise.reject(new Error('declined'));
    const { operation, taskQueue } = await doggedWorker(address, parks && { run, retry: { maxAttempts: 1 } });
    const client = await connect({ address, taskQueue });
    return timed(parks ? RUNS / 2 : RUNS, address, (event) =>
      client.execute(operation, event).catch((error) => error.deadLetterId ?? Promise.reject(error)),
    );
  },

  async bridge({ address, brokers, topic }) {
    const keys = [];
    const { operation, taskQueue, worker } = await doggedWorker(address, { run: ({ id }) => keys.push(id) });
    const { client } = worker;
    await inParallel(WARM_UP, (index) => client.execute(operation, eventAt(RUNS + index)));
    let stop;
    const decode = (value) => ((stop ??= stopwatch(RUNS, address)), JSON.parse(value));
    await startBridge({
      client,
      kafka: { brokers },
      groupId: taskQueue,
      routes: [{ topic, operation, decode, concurrency: 32 }],
    });
    await until(() => keys.length === WARM_UP + RUNS, { timeoutMs: 600_000 });
    const open = `TaskQueue = '${taskQueue}' AND ExecutionStatus = 'Running'`;
    await until(async () => (await client.temporal.workflow.count(open)).count === 0, { everyMs: 150 });
    return stop();
  },

  async dbos({ postgresPort }) {
    const { DBOS } = require('./peers').dbos();
    const workflow = DBOS.registerWorkflow(
      (event) => DBOS.runStep(async () => Payment.parse(event) && 'ok', { name: 'handle' }),
      { name: 'run' },
    );
    DBOS.setConfig({
      name: 'bench',
      systemDatabaseUrl: `postgresql://bench@127.0.0.1:${postgresPort}/postgres`,
      runAdminServer: false,
    });
    await DBOS.launch();
    return timed(5 * RUNS, undefined, workflow);
  },

  async bullmq({ redisPort }) {
    const { Queue, Worker } = require('./peers').bullmq();
    const connection = { host: '127.0.0.1', port: redisPort };
    const queue = new Queue(randomUUID(), { connection });
    const waiting = new Map();
    new Worker(queue.name, async ({ data }) => Payment.parse(data) && 'ok', { connection, concurrency: 32 }).on(
      'completed',
      ({ data }) => waiting.get(data.id)(),
    );
    return timed(50 * RUNS, undefined, (event) =>
      Promise.all([
        new Promise((done) => waiting.set(event.id, done)),
        queue.add('run', event, { removeOnComplete: true }),
      ]),
    );
  },
};

async function workflow(servers) {
  const [topic, postgres] = await Promise.all([topicOf(servers.brokers, RUNS), startPostgres()]);
  const side = (name, settings) => async () => {
    await delay(TIMERS_LAPSE_MS);
    return runSide(__filename, name, { ...servers, topic, postgresPort: postgres.port, ...settings });
  };
  const rows = await alternate({
    'Bare Temporal, one activity': side('temporal'),
    'Dogged, from a separate client': side('client'),
    "Dogged, from a bridge on the worker's connection": side('bridge'),
    'Dogged, every run parked': side('client', { parks: true }),
    'DBOS on PostgreSQL, one step': side('dbos'),
    'BullMQ, enqueue and run': side('bullmq'),
  }).finally(postgres.stop);
  printTable(
    'A durable run for each operation',
    ['', 'A second', 'Range', '÷ bare Temporal', 'Node CPU ms', 'Temporal CPU ms'],
    rows.map(({ label, rate, range, nodeMs, serverMs }) => [label, rate, range, rate / rows[0].rate, nodeMs, serverMs]),
  );
}

module.exports = { sections: { workflow }, sides };
