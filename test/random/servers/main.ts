// Random histories on a real Temporal and Kafka, with killed workers, a slow link and clocks that are set wrong.
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { DefaultLogger, Runtime, Worker } from '@temporalio/worker';
import { Semaphore } from 'async-mutex';
import { connect, sendRecords, startBridge } from 'dogged';
import { startServers, until } from 'dogged/testing';
import fc from 'fast-check';
import { Cluster } from '../../../dist/bridge/kafka/cluster';
import { produce } from '../../../dist/bridge/kafka/produce';
import { SILENT } from '../../../dist/core/runtime/log';
import { workflowBundle } from '../../../dist/worker/bundle';
import { awaitNoneRunning, fail, outlineOf, say, text } from '../../chaos/report';
import { service } from '../../chaos/services';
import { saveHistories } from '../../support/save-histories';
import { proxyTo } from '../../support/slow-proxy';
import { DOOMED } from '../../support/times';
import { textsOfNamespace } from '../../support/namespace';
import { nameOf, operationNamed } from '../operation';
import { COUNTED_APART, Payment } from '../payment';
import { plans } from '../plan';
import { storyOf, violationsOf } from '../rules';
import { ClientDesk, topicOf } from './desk';
import { providerAt } from './provider';
import { faultsOfStory, linesOfStory } from './story';

const { values: flags } = parseArgs({
  options: {
    seed: text('1'),
    keys: text('500'),
    kills: text('4'),
    'at-once': text('50'),
    /** A folder in which to keep every workflow's history, for the replay tests. */
    record: { type: 'string' },
  },
});
const drawn = fc.sample(plans, { seed: Number(flags.seed), numRuns: Number(flags.keys), unbiased: true });
const TASK_QUEUE = 'random';
/** The first worker's clock is behind, and the second's ahead and on a slow link. */
const SKEW_MS = 20_000;
const LINK_DELAY_MS = 50;
/** A key that breaks a rule is looked at again for this long, since a hook or a list may only be late. */
const CATCH_UP_MS = 30_000;
/** Longer than any plan's timers and timeouts together. */
const REST_WITHIN_MS = 240_000;

const played = new Map<string, { desk: ClientDesk; payment: Payment; beganMs: number }>();
/** By the key that Dogged uses, where that is not the order's id. */
const idsOfKeys = new Map<string, string>();

async function answer(action: string, asked) {
  if (action === 'charge' || action === 'fallback') idsOfKeys.set(asked.key, asked.id);
  const id = action === 'parked' ? (idsOfKeys.get(asked.key) ?? asked.key) : (asked.orderId ?? asked.id);
  const { desk, payment } = played.get(id) ?? (await importedAs(asked.id)) ?? {};
  if (!payment) return undefined;
  switch (action) {
    case 'charge':
      desk.key = asked.key;
      return payment.charge(asked);
    case 'find':
      return payment.find(asked);
    case 'fallback':
      return payment.fallback(asked);
    case 'parked':
      if (asked.reason === 'contradicted') return undefined;
      desk.deadLetterId = asked.id;
      return void (await payment.parked());
    case 'outcome':
      return void payment.outcomes.set(asked.id, asked.status);
    case 'refund':
      return void desk.refunds.set(asked.idempotencyKey, { cents: asked.cents, value: asked.value });
  }
}

let importedAs;

async function startBank() {
  const server = createServer(async (request, response) => {
    const asked = await json(request).catch(() => undefined);
    response.end(JSON.stringify({ answer: asked && (await answer(request.url!.slice(1), asked)) }));
  });
  // A connection that the bank closed as it was used would be a lost reply that no plan has.
  server.keepAliveTimeout = 0;
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  return `http://127.0.0.1:${server.address().port}`;
}

async function startRoutes(client, brokers, operations) {
  const inKafka = drawn.filter(({ way }) => way === 'batch' || way === 'import');
  const routeOf = (plan) => ({
    topic: topicOf(plan, nameOf(plan)),
    operation: operations.get(nameOf(plan)),
    deadLetterTopic: false,
    ...(plan.way === 'batch' ? { batch: true } : { backlog: true }),
  });
  const routes = [...new Map(inKafka.map(routeOf).map((route) => [route.topic, route])).values()];
  await Promise.all(routes.map(({ topic }) => sendRecords({ brokers }, topic, [], { partitions: 1 })));
  return routes.length > 0 ? startBridge({ client, kafka: { brokers }, groupId: TASK_QUEUE, routes }) : undefined;
}

async function playAll(shop, operations, workers) {
  const places = new Semaphore(Number(flags['at-once']));
  const killEvery = Math.ceil(drawn.length / (Number(flags.kills) + 1));
  let killing = Promise.resolve();
  const playOne = async (plan, index) => {
    const desk = new ClientDesk(shop, plan, operations.get(nameOf(plan)), `order-${index}`);
    const payment = new Payment(plan, desk);
    played.set(desk.id, { desk, payment, beganMs: Date.now() });
    if (index > 0 && index % killEvery === 0) {
      const worker = workers[(index / killEvery) % workers.length];
      say(`SIGKILL to a worker, at key ${index}`);
      killing = killing.then(() => sleep(500).then(worker.kill).then(worker.restart));
    }
    await payment.begin();
  };
  await Promise.all(drawn.map((plan, index) => places.runExclusive(() => playOne(plan, index))));
  await killing;
}

async function comeToRest(client, names: string[]) {
  const types = [
    ...names,
    'outer',
    'refund',
    'dogged.batch',
    'dogged.bulk',
    'dogged.outcomes',
    'dogged.answer',
    'dogged.erasure',
  ];
  const busy = () => [...played.values()].filter(({ payment }) => payment.busy > 0);
  try {
    await awaitNoneRunning(client, types, async () => busy().length === 0, REST_WITHIN_MS);
  } finally {
    for (const { desk, payment, beganMs } of busy()) say(`${desk.id} is still busy:\n${storyOf(payment, {}, beganMs)}`);
    if (flags.record) await saveHistories(client, flags.record);
  }
}

/** By order: the workflows that still have the address of one that was erased in full. */
async function leftOversIn(client): Promise<Map<string, string[]>> {
  const erased = [...played.values()].map(({ desk }) => desk).filter((desk) => desk.erased?.isWhole);
  const leftOvers = new Map(erased.map(({ id }) => [id, []]));
  for await (const { workflowId, text } of textsOfNamespace(client))
    for (const { id, address } of erased) if (text.includes(address)) leftOvers.get(id).push(workflowId);
  return leftOvers;
}

async function wrongKeys(leftOvers: Map<string, string[]>): Promise<string[]> {
  const places = new Semaphore(16);
  const check = async ({ desk, payment, beganMs }) => {
    const account = { ...(await desk.account()), leftOvers: leftOvers.get(desk.id) };
    const violations = [
      ...violationsOf(payment, account),
      ...(account.isGone ? [] : faultsOfStory(payment, desk.story)),
    ];
    if (violations.length === 0) return [];
    return [
      `${desk.id}: ${violations.join('; ')}`,
      storyOf(payment, account, beganMs),
      linesOfStory(desk.story, beganMs),
    ].join('\n');
  };
  let suspects = [...played.values()];
  let stories: string[] = [];
  const isRight = async () => {
    const found = await Promise.all(suspects.map((each) => places.runExclusive(() => check(each))));
    suspects = suspects.filter((_each, index) => found[index].length > 0);
    stories = found.flat();
    return suspects.length === 0;
  };
  if (!(await isRight())) await until(isRight, { timeoutMs: CATCH_UP_MS, everyMs: 2000 }).catch(() => undefined);
  return stories;
}

/** A workflow that does not replay is stuck as soon as it leaves its worker's cache. */
async function unreplayable(client): Promise<string[]> {
  const workflowsPath = require.resolve('../../fixtures/checkout-workflows.js');
  const options = { workflowBundle: await workflowBundle({ workflowsPath, settings: { logger: SILENT } }) };
  const stories: string[] = [];
  for await (const { workflowId, runId, error } of Worker.runReplayHistories(
    options,
    client.temporal.workflow.list().intoHistories(),
  ))
    if (error) stories.push(`${workflowId}: ${error.message}\n${await outlineOf(client, workflowId, runId)}`);
  return stories;
}

async function main() {
  process.env.DOGGED_LOG_LEVEL ||= 'silent';
  Runtime.install({ logger: new DefaultLogger('ERROR') });
  // It waits for every workflow on its server and replays each, and its keys and topics are the same in every run.
  Object.assign(process.env, { TEMPORAL_ADDRESS: '', KAFKA_BROKERS: '' });
  const [servers, bankUrl] = await Promise.all([startServers(), startBank()]);
  const { address, brokers } = servers;
  const link = Object.assign(await proxyTo(address), { delayMs: LINK_DELAY_MS });
  const names = [...new Set(drawn.map(nameOf))];
  const settings = { role: 'worker' as const, name: TASK_QUEUE, brokers, bankUrl, operations: names, env: DOOMED };
  const workers = [
    { address, skewMs: -SKEW_MS },
    { address: link.address, skewMs: SKEW_MS },
  ].map((own) => service({ ...settings, ...own, script: 'test/random/servers/worker.ts' }, fail));
  const client = await connect({ address, taskQueue: TASK_QUEUE });
  importedAs = async (id) => played.get((await client.deadLetters.get(id).catch(() => undefined))?.originalInput?.id);
  const operations = new Map(
    names.map((name) => [name, operationNamed(name, providerAt(bankUrl, { isInline: true }))]),
  );
  const [bridge] = await Promise.all([
    startRoutes(client, brokers, operations),
    ...workers.map((worker) => worker.restart()),
  ]);
  const cluster = new Cluster({ brokers }, SILENT);
  const send = (topic, order, timestamp) =>
    produce(cluster, topic, [{ key: null, value: JSON.stringify(order), timestamp }]);

  await playAll({ client, taskQueue: TASK_QUEUE, send }, operations, workers);
  await comeToRest(client, names).finally(() => cluster.close());
  const stuck = await unreplayable(client);
  // A workflow that does not replay answers no query, so its key cannot be checked.
  const wrong = stuck.length > 0 ? stuck : await wrongKeys(await leftOversIn(client));

  const payments = [...played.values()].map(({ payment }) => payment);
  const sum = (count: (payment: Payment) => number) => payments.reduce((total, each) => total + count(each), 0);
  const deeds = sum((payment) => payment.deeds.filter(({ refusedWith }) => !refusedWith).length);
  console.log(wrong.join('\n\n'));
  say(
    `${sum(({ calls }) => calls.length)} calls, ${sum(({ bank }) => bank.charges.length)} charges, ${deeds} commands`,
  );
  say(
    Object.entries(COUNTED_APART)
      .map(([total, does]) => `${sum((payment) => payment.countDone(does))} ${total}`)
      .join(', '),
  );
  say(`${played.size} keys, ${wrong.length} in a wrong state`);
  await Promise.all([bridge?.stop(), ...workers.map((worker) => worker.kill())]);
  await client.close().then(servers.stop);
  process.exit(wrong.length > 0 ? 1 : 0);
}

main().catch((error) => fail(error.stack));
