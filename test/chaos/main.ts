// Sends payments through Kafka while it breaks everything in turn, then checks the bank's ledger.
import { setTimeout as delay } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { connect, type DeadLetterSummary, type DoggedClient, sendRecords } from 'dogged';
import { type LocalKafka, type LocalTemporal, startKafka, startTemporal, until } from 'dogged/testing';
import { type Bank, chance, LIMIT_CENTS, startBank } from './bank';
import { commitLog, isDrained, isInSync, moveLeaders, wentBack, withAdminOn } from './kafka-admin';
import { awaitNoneRunning, fail, patiently, say, text } from './report';
import { type Service, service } from './services';

const { values: flags } = parseArgs({
  options: {
    seed: text('1'),
    payments: text('2000'),
    faults: text('15'),
    brokers: text('1'),
    kinds: { type: 'string' },
    // A Temporal server to use instead of starting one. Leave "temporal" out of --kinds.
    address: { type: 'string' },
    'commit-early': { type: 'boolean' },
    'fast-start': { type: 'boolean' },
  },
});
const isCluster = flags.brokers !== '1';
const kinds = (
  flags.kinds ?? (isCluster ? 'leaders,rolling,deploy,bridge' : 'worker,bridge,temporal,kafka,freeze')
).split(',');
const name = `chaos-${Date.now()}`;
const topics = [`${name}-workflow`, `${name}-inline`];
/** An inline route learns of other bridges' dead letters within half a minute. */
const PARKED_KEYS_LAG_MS = 33_000;

const payments = Array.from({ length: Number(flags.payments) }, (_, index) => {
  const id = `p${index}`;
  const account = Math.floor(chance(flags.seed, id, 'account') * (Number(flags.payments) / 5));
  // One in twenty-five has an amount that the bank refuses until someone patches it.
  const cents = chance(flags.seed, id, 'amount') < 0.04 ? LIMIT_CENTS + 1 : 1999;
  return {
    id,
    cents,
    via: ['request', 'fetch', 'axios'][index % 3],
    account: `a${account}`,
    topic: topics[account % 2],
  };
});
type Payment = (typeof payments)[number];

interface Stage {
  bank: Bank;
  kafka: LocalKafka;
  temporal?: LocalTemporal;
  workers: Service[];
  bridges: Service[];
}

async function send({ brokers }: LocalKafka, sent: Payment[]) {
  for (const topic of topics) {
    const records = sent
      .filter((payment) => payment.topic === topic)
      .map(({ id, cents, via, account }) => ({ key: account, value: JSON.stringify({ id, cents, via }) }));
    await patiently(() => sendRecords({ brokers }, topic, records).then(() => true));
  }
}

function faultsOn(
  { kafka, temporal, workers, bridges }: Stage,
  who: number,
): Record<string, [string, () => Promise<unknown>]> {
  const [worker, bridge] = [workers[who], bridges[who]];
  const crash = (victim?: Pick<Service, 'kill' | 'restart'>) => () => victim!.kill().then(victim!.restart);
  const roll = async () => {
    for (const node of kafka.nodes.toReversed()) {
      await patiently(() => isInSync(kafka.brokers, topics));
      await node.stop().then(node.start);
    }
  };
  return {
    worker: ['SIGKILL to a worker', crash(worker)],
    bridge: ['SIGKILL to a bridge', crash(bridge)],
    temporal: ['SIGKILL to Temporal', crash(temporal)],
    kafka: ['SIGKILL to Kafka', crash(kafka)],
    freeze: ['freezing a worker', worker.freeze],
    leaders: ['moving every leader', () => patiently(() => moveLeaders(kafka.brokers, topics).then(() => true))],
    rolling: ['restarting each broker in turn', roll],
    deploy: ['a bridge leaves and another joins', () => bridge.stop().then(bridge.restart)],
  };
}

async function wreck(stage: Stage) {
  const { bank, kafka } = stage;
  const count = Number(flags.faults);
  for (let index = 0; index < count; index++) {
    // Each round has every kind once, in a seeded order.
    const round = Math.floor(index / kinds.length);
    const kind = kinds.toSorted((a, b) => chance(flags.seed, round, a) - chance(flags.seed, round, b))[
      index % kinds.length
    ];
    const wave = payments.filter((_payment, at) => Math.floor((at * count) / payments.length) === index);
    // One payment in twenty is sent twice, as a producer that retries would.
    await send(kafka, [...wave, ...wave.filter(({ id }) => chance(flags.seed, id, 'twice') < 0.05)]);
    // Every fault meets work under way.
    await until(() => wave.filter(({ id }) => bank.calls.has(id)).length > wave.length / 3, {
      timeoutMs: 900_000,
      everyMs: 10,
    });
    await delay(200 + 200 * chance(flags.seed, index, 'when'));
    const [words, inflict] = faultsOn(stage, Math.floor(2 * chance(flags.seed, index, 'who')))[kind];
    say(`${words}; ${bank.ledger.size} charged so far`);
    await inflict();
  }
}

function awaitResult(client: DoggedClient, { brokers }: LocalKafka) {
  return awaitNoneRunning(client, topics, async () =>
    (await Promise.all(topics.map((topic) => isDrained(brokers, name, topic)))).every(Boolean),
  );
}

async function openLetters(client: DoggedClient) {
  const letters: DeadLetterSummary[] = [];
  for await (const letter of client.deadLetters.list()) letters.push(letter);
  return letters;
}

function checkLedger({ ledger }: Bank, parked: DeadLetterSummary[]) {
  const lost = payments.filter(({ id }) => !ledger.has(id) && !parked.some(({ key }) => key === id));
  const twice = payments.filter(({ id }) => (ledger.get(id)?.size ?? 0) > 1);
  say(`${ledger.size} charged, ${parked.length} parked, ${lost.length} lost, ${twice.length} charged twice`);
  if (lost.length + twice.length > 0)
    fail(
      [...lost, ...twice]
        .slice(0, 10)
        .map(({ id }) => id)
        .join(' '),
    );
}

/** A parked payment lets the next of its account go on, so it has no place in the order. */
function checkOrder({ ledger }: Bank, parked: DeadLetterSummary[]) {
  const lastOf = new Map<string, number>();
  for (const id of [...ledger.keys()].filter((each) => !parked.some(({ key }) => key === each))) {
    const index = Number(id.slice(1));
    const { account } = payments[index];
    if (index < (lastOf.get(account) ?? -1))
      fail(`${id} was charged after p${lastOf.get(account)}, of the same account`);
    lastOf.set(account, index);
  }
  say(`each of ${lastOf.size} accounts was charged in order`);
}

/** An operator patches every amount, which changes the idempotency key. What Dogged refuses goes again unchanged. */
async function mend(client: DoggedClient, parked: DeadLetterSummary[]) {
  const patched = await (await client.deadLetters.redriveAll(parked, { patch: { cents: 1799 } })).result();
  say(
    `${patched.succeeded} of ${parked.length} patched redrives succeeded, and ${patched.skipped} were refused as unsafe`,
  );
  for (const { id } of parked) {
    const { state, attempts } = await client.deadLetters.get(id);
    // The bank's refusal shows that an attempt which was lost with its process cannot have charged.
    const wasDeclined = attempts.some(({ error }) => error?.status === 402);
    if (state === 'parked')
      await client.deadLetters.redrive(id, wasDeclined ? { patch: { cents: 1799 }, force: true } : {});
  }
}

async function setUp(): Promise<Stage & { address: string }> {
  const [temporal, kafka, bank] = await Promise.all([
    flags.address ? undefined : startTemporal(),
    startKafka({ brokers: Number(flags.brokers) }),
    startBank(flags.seed),
  ]);
  const [address, { brokers }] = [flags.address ?? temporal!.address, kafka];
  const created = topics.map((topic) => ({
    topic,
    numPartitions: isCluster ? 6 : 4,
    replicationFactor: isCluster ? 2 : 1,
  }));
  await withAdminOn(brokers, (admin) => admin.createTopics({ topics: created, waitForLeaders: false }));
  const settings = {
    name,
    address,
    brokers,
    bankUrl: bank.url,
    ordered: isCluster,
    commitEarly: flags['commit-early'],
    fastStart: flags['fast-start'],
  };
  const [workers, bridges] = (['worker', 'bridge'] as const).map((role) =>
    [1, 2].map(() => service({ ...settings, role }, fail)),
  );
  await Promise.all([...workers, ...bridges].map((each) => each.restart()));
  return { bank, kafka, temporal, workers, bridges, address };
}

async function main() {
  process.env.DOGGED_LOG_LEVEL ||= 'silent';
  const stage = await setUp();
  const { bank, kafka } = stage;
  say(
    `seed ${flags.seed}: ${payments.length} payments, two workers, two bridges and ${flags.brokers} of Kafka's brokers`,
  );
  await wreck(stage);
  const client = await connect({ address: stage.address, taskQueue: name });
  await awaitResult(client, kafka);
  const parked = await openLetters(client);
  const { failed, stalled, dropped } = bank.faults;
  say(`the bank failed ${failed} calls, stalled ${stalled} and lost ${dropped} replies`);
  checkLedger(bank, parked);
  if (isCluster) checkOrder(bank, parked);

  bank.recover();
  await mend(client, parked);
  await delay(Math.max(0, ...parked.map(({ parkedAt }) => Date.parse(parkedAt) + PARKED_KEYS_LAG_MS - Date.now())));
  say('the producer sends each of those again, as it first did');
  const callsBefore = [...bank.calls.values()].reduce((sum, calls) => sum + calls, 0);
  await send(
    kafka,
    payments.filter(({ id }) => parked.some(({ key }) => key === id)),
  );
  await awaitResult(client, kafka);
  checkLedger(bank, await openLetters(client));
  if (bank.ledger.size < payments.length) fail('some stayed parked');
  if ([...bank.calls.values()].reduce((sum, calls) => sum + calls, 0) > callsBefore)
    fail('a key with a dead letter ran again');

  await Promise.all([client.close(), ...[...stage.workers, ...stage.bridges].map((each) => each.stop())]);
  const commits = await commitLog(kafka.brokers, name);
  if (commits.size === 0 || wentBack(commits).length > 0) fail(`commits went back on ${wentBack(commits).join(', ')}`);
  say(`none of ${[...commits.values()].flat().length} commits went back, and every process exited after stop()`);
  say('Every payment is charged exactly once.');
  await Promise.all([stage.temporal?.stop(), kafka.stop(), bank.stop()]);
}

main().catch((error) => fail(error.stack));
