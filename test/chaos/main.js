// Sends payments through Kafka while it kills everything in turn, then checks the bank's ledger.
const { setTimeout: delay } = require('node:timers/promises');
const { parseArgs } = require('node:util');
const { connect, sendRecords } = require('dogged');
const { startKafka, startTemporal, until } = require('dogged/testing');
const { Kafka, logLevel } = require('kafkajs');
const { chance, startBank } = require('./bank');
const { service } = require('./services');

const text = (fallback) => ({ type: 'string', default: fallback });
const { values: flags } = parseArgs({
  options: {
    seed: text('1'),
    payments: text('2000'),
    faults: text('15'),
    kinds: text('worker,bridge,temporal,kafka,freeze'),
    // A Temporal server to use instead of starting one. Leave "temporal" out of --kinds.
    address: { type: 'string' },
    'commit-early': { type: 'boolean' },
  },
});
const name = `chaos-${Date.now()}`;
const topics = [`${name}-workflow`, `${name}-inline`];
const ids = Array.from({ length: Number(flags.payments) }, (_, index) => `p${index}`);
const startedMs = Date.now();
const say = (line) => console.log(`${String(Math.round((Date.now() - startedMs) / 1000)).padStart(4)} s  ${line}`);
const patiently = (check) => until(check, { timeoutMs: 900_000, everyMs: 500 });

function fail(why) {
  say(`FAILED: ${why}`);
  process.exit(1);
}

/** Each round has every kind once, in a seeded order. */
function plan() {
  const kinds = flags.kinds.split(',');
  return Array.from({ length: Number(flags.faults) }, (_, index) => {
    const round = Math.floor(index / kinds.length);
    return kinds.toSorted((a, b) => chance(flags.seed, round, a) - chance(flags.seed, round, b))[index % kinds.length];
  });
}

async function wreck({ bank, brokers, victims }) {
  const faults = plan();
  for (const [index, kind] of faults.entries()) {
    const wave = ids.filter((_id, at) => at % faults.length === index);
    // One payment in twenty is sent twice, as a producer that retries would.
    const sent = [...wave, ...wave.filter((id) => chance(flags.seed, id, 'twice') < 0.05)];
    await Promise.all(
      topics.map((topic, side) => {
        const records = sent
          .filter((id) => Number(chance(flags.seed, id, 'side') < 0.5) === side)
          .map((id) => ({ key: id, value: JSON.stringify({ id }) }));
        return patiently(() => sendRecords({ brokers }, topic, records).then(() => true));
      }),
    );
    // Every fault meets work under way.
    await until(() => wave.filter((id) => bank.calls.has(id)).length > wave.length / 3, {
      timeoutMs: 900_000,
      everyMs: 10,
    });
    await delay(200 + 200 * chance(flags.seed, index, 'when'));
    const group = victims[kind === 'freeze' ? 'worker' : kind];
    const victim = group[Math.floor(group.length * chance(flags.seed, index, 'who'))];
    say(`${kind === 'freeze' ? 'freezing a worker' : `SIGKILL to ${kind}`}; ${bank.ledger.size} charged so far`);
    await (kind === 'freeze' ? victim.freeze() : victim.kill().then(victim.restart));
  }
}

/** Waits until Kafka has nothing left and no run is open, for long enough that visibility has caught up. */
async function settle(client, brokers) {
  const admin = new Kafka({ brokers, logLevel: logLevel.NOTHING }).admin();
  const isDrained = async (topic) => {
    const [[{ partitions }], ends] = await Promise.all([
      admin.fetchOffsets({ groupId: name, topics: [topic] }),
      admin.fetchTopicOffsets(topic),
    ]);
    return ends.every(
      ({ partition, high }) =>
        high === '0' || partitions.some((each) => each.partition === partition && each.offset === high),
    );
  };
  const open = `WorkflowType IN ('${topics.join("', '")}') AND ExecutionStatus = 'Running'`;
  let quiet = 0;
  await patiently(async () => {
    const idle =
      (await Promise.all(topics.map(isDrained))).every(Boolean) &&
      (await client.temporal.workflow.count(open)).count === 0;
    return (quiet = idle ? quiet + 1 : 0) > 8;
  });
  await admin.disconnect();
}

function check({ ledger }, parkedIds) {
  const lost = ids.filter((id) => !ledger.has(id) && !parkedIds.includes(id));
  const twice = ids.filter((id) => ledger.get(id)?.size > 1);
  say(`${ledger.size} charged, ${parkedIds.length} parked, ${lost.length} lost, ${twice.length} charged twice`);
  if (lost.length + twice.length > 0) fail([...lost, ...twice].slice(0, 10).join(' '));
}

async function main() {
  process.env.DOGGED_LOG_LEVEL ||= 'silent';
  const [temporal, kafka, bank] = await Promise.all([
    flags.address ? { address: flags.address } : startTemporal(),
    startKafka(),
    startBank(flags.seed),
  ]);
  const [{ address }, { brokers }] = [temporal, kafka];
  for (const topic of topics) await sendRecords({ brokers }, topic, [], { partitions: 4 });
  const settings = { name, address, brokers, bankUrl: bank.url, commitEarly: flags['commit-early'] };
  const [worker, bridge] = ['worker', 'bridge'].map((role) => [1, 2].map(() => service({ ...settings, role }, fail)));
  await Promise.all([...worker, ...bridge].map((each) => each.restart()));
  say(`seed ${flags.seed}: ${ids.length} payments, two workers and two bridges`);

  await wreck({ bank, brokers, victims: { worker, bridge, temporal: [temporal], kafka: [kafka] } });
  const client = await connect({ address, taskQueue: name });
  await settle(client, brokers);
  const parked = [];
  for await (const letter of client.deadLetters.list()) parked.push(letter);
  say(
    `the bank failed ${bank.faults.failed} calls, stalled ${bank.faults.stalled} and dropped ${bank.faults.dropped} replies`,
  );
  check(
    bank,
    parked.map(({ key }) => key),
  );

  bank.healthy = true;
  const { succeeded } = await (await client.deadLetters.redriveAll(parked)).result();
  say(`${succeeded} of ${parked.length} redrives succeeded`);
  check(bank, []);
  if (succeeded < parked.length) fail('some stayed parked');
  say('Every payment is charged exactly once.');
  await Promise.all([client.close(), ...[...worker, ...bridge].map((each) => each.stop())]);
  await Promise.all([temporal.stop?.(), kafka.stop(), bank.stop()]);
}

main().catch((error) => fail(error.stack));
