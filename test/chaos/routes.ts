// A topic of three event types on three brokers, through an unclean election, with a replay beside the live group.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { parseArgs } from 'node:util';
import { connect, sendRecords, startBridge } from 'dogged';
import { startKafka, startTemporal } from 'dogged/testing';
import { Kafka, logLevel } from 'kafkajs';
import { chance } from './bank';
import { isDrained, withAdminOn } from './kafka-admin';
import { awaitNoneRunning, fail, patiently, say, text } from './report';
import { typedRoutes, TYPES } from './routes-service';
import { service } from './services';

const { values: flags } = parseArgs({ options: { seed: text('1'), orders: text('40') } });
const name = `chaos-${Date.now()}`;

/** Under `id/live` or `id/replay`, in the order of their first success: the idempotency keys that were used. */
const ledger = new Map<string, Set<unknown>>();

async function startLedger() {
  let calls = 0;
  const server = createServer(({ url, headers }, response) => {
    if (chance(flags.seed, calls++) < 0.2) return void response.writeHead(503).end();
    ledger.set(url!.slice(1), (ledger.get(url!.slice(1)) ?? new Set()).add(headers['idempotency-key']));
    response.end('true');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `http://127.0.0.1:${server.address().port}`;
}

async function readAll(brokers: string[], topic: string) {
  const ends = await withAdminOn(brokers, (admin) => admin.fetchTopicOffsets(topic));
  const consumer = new Kafka({ brokers, logLevel: logLevel.NOTHING }).consumer({
    groupId: `${topic}-audit`,
    maxWaitTimeInMs: 100,
  });
  const values = [];
  await consumer.subscribe({ topic, fromBeginning: true });
  await consumer.run({ eachMessage: async ({ message }) => void values.push(JSON.parse(String(message.value))) });
  await patiently(() => values.length >= ends.reduce((sum, { high }) => sum + Number(high), 0));
  await consumer.disconnect();
  return values;
}

function wave(label: string, orders: number) {
  return [...TYPES, 'viewed'].flatMap((type) =>
    Array.from({ length: orders }, (_, index) => ({
      key: `${label}${index}`,
      value: JSON.stringify({ type, id: `${label}${index}-${type}` }),
    })),
  );
}

function check(
  held: { id: string; type: string }[],
  outcomes: { key: string; status: string; input: { id: string } }[],
) {
  const [order, wanted] = [[...ledger.keys()], held.filter(({ type }) => TYPES.includes(type))];
  const entries = wanted.flatMap(({ id }) => [`${id}/live`, `${id}/replay`]);
  const lost = entries.filter((entry) => !ledger.has(entry));
  const twice = order.filter((entry) => ledger.get(entry)!.size > 1);
  const isEarly = (entry: string, at: number) =>
    order.indexOf(entry.replace('-paid', '-placed').replace('-refunded', '-paid')) > at;
  const told = new Set(
    outcomes.map(({ key, status, input }) => `${input.id}/${key.includes('~replay') ? 'replay' : 'live'} ${status}`),
  );
  const untold = order.filter((entry) => !told.has(`${entry} succeeded`));
  say(
    `the brokers hold ${wanted.length} routed events: ${lost.length} lost, ${twice.length} run twice, ${order.filter(isEarly).length} out of order`,
  );
  if (lost.length + twice.length > 0 || order.some(isEarly))
    fail([...lost, ...twice, ...order.filter(isEarly)].join(' '));
  if (untold.length > 0 || told.size !== ledger.size)
    fail(`the outcome topic differs from the ledger: ${untold.join(' ')}`);
  say(`the outcome topic agrees with the ledger's ${ledger.size} entries`);
}

async function main() {
  const properties = {
    'unclean.leader.election.enable': 'true',
    'unclean.leader.election.interval.ms': '1000',
    'auto.create.topics.enable': 'false',
  };
  const [kafka, temporal, bankUrl] = await Promise.all([
    startKafka({ brokers: 3, properties }),
    startTemporal(),
    startLedger(),
  ]);
  const [{ address }, brokers, [, leader, follower]] = [temporal, kafka.brokers.slice(0, 1), kafka.nodes];
  const on = (topic: string, partitions: number[][]) => ({
    topic,
    replicaAssignment: partitions.map((replicas, partition) => ({ partition, replicas })),
  });
  await withAdminOn(brokers, (admin) =>
    admin.createTopics({
      topics: [
        on(name, [
          [2, 3],
          [2, 3],
          [1, 2],
        ]),
        on(`${name}-outcomes`, [[1, 2]]),
      ],
      waitForLeaders: false,
    }),
  );
  const services = (['worker', 'bridge', 'bridge'] as const).map((role) =>
    service({ role, name, address, brokers, bankUrl, form: 'routes' }, fail),
  );
  await Promise.all(services.map(({ restart }) => restart()));
  const client = await connect({ address, taskQueue: name });
  const orders = Number(flags.orders);
  const send = async (records) => {
    await patiently(() => sendRecords({ brokers }, name, records).then(() => true));
    await patiently(() => isDrained(brokers, name, name));
  };

  await send(wave('a', orders));
  say('the follower stops, and the leader alone takes more events');
  await follower.stop();
  await send(wave('b', Math.ceil(orders / 2)));
  say('SIGKILL to the leader and a bridge; the follower is elected, without those events');
  await Promise.all([leader.kill(), services[1].kill()]);
  await follower.start();
  await Promise.all([send(wave('c', orders)), services[1].restart()]);
  await leader.start();

  say('a replay of the whole topic, beside the live group');
  const routes = typedRoutes(name, bankUrl).map((route) => ({
    ...route,
    replay: { name: 'again', from: 'earliest' as const },
  }));
  const replay = await startBridge({ client, kafka: { brokers }, groupId: name, routes });
  await Promise.all([replay.finished, services[2].stop().then(services[2].restart)]);
  await patiently(async () => (await client.temporal.workflow.count("ExecutionStatus = 'Running'")).count === 0);
  await awaitNoneRunning(
    client,
    routes.map(({ operation }) => operation.name),
  );
  const held = await readAll(brokers, name);
  if (held.length >= wave('', 2 * orders + Math.ceil(orders / 2)).length) fail('the election cut off no record');
  check(held, await readAll(brokers, `${name}-outcomes`));
  await Promise.all([replay.stop(), ...services.map((each) => each.stop())]);
  await Promise.all([client.close(), temporal.stop(), kafka.stop()]);
  process.exit();
}

main().catch((error) => fail(error.stack));
