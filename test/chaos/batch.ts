// The fault run for routes with `batch`: it kills workers and bridges during attempts, parking and a bulk redrive.
import { setTimeout as delay } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { connect, sendRecords } from 'dogged';
import { startKafka, startTemporal, until } from 'dogged/testing';
import { chance } from './bank';
import { startStore } from './batch-store';
import { isDrained } from './kafka-admin';
import { awaitNoneRunning, fail, say, text } from './report';
import { service } from './services';

const { values: flags } = parseArgs({
  options: { seed: text('1'), events: text('200000'), kills: text('8') },
});
const [count, kills] = [Number(flags.events), Number(flags.kills)];
const name = `chaos-${Date.now()}`;
const topics = [`${name}-workflow`, `${name}-inline`];
/** A quarter of the readings have a unit that the store refuses until someone patches it. */
const readings = Array.from({ length: count }, (_, id) => ({
  id,
  unit: chance(flags.seed, id) < 0.25 ? 'celsius' : 'C',
}));

async function main() {
  process.env.DOGGED_LOG_LEVEL ||= 'silent';
  const [temporal, kafka, store] = await Promise.all([startTemporal(), startKafka(), startStore(flags.seed)]);
  const [{ address }, { brokers }] = [temporal, kafka];
  for (const topic of topics) await sendRecords({ brokers }, topic, [], { partitions: 4 });
  const settings = { name, address, brokers, bankUrl: store.url, form: 'batch' as const };
  const [workers, bridges] = (['worker', 'bridge'] as const).map((role) =>
    [1, 2].map(() => service({ ...settings, role }, fail)),
  );
  await Promise.all([...workers, ...bridges].map((each) => each.restart()));
  const client = await connect({ address, taskQueue: name });
  const countOf = async (query: string) => (await client.temporal.workflow.count(query)).count;

  const kill = async (role: 'worker' | 'bridge', when: string, index: number) => {
    const victim = (role === 'worker' ? workers : bridges)[Math.floor(2 * chance(flags.seed, index, when))];
    say(`SIGKILL to a ${role} ${when}; ${store.rows.size} stored so far`);
    await victim.kill().then(victim.restart);
  };
  const awaitChange = async (read: () => number | Promise<number>, cause?: () => Promise<unknown>) => {
    const before = await read();
    await cause?.();
    await until(async () => (await read()) > before, { timeoutMs: 900_000, everyMs: 20 });
  };
  const check = async () => {
    const parked: number[] = [];
    for await (const { key } of client.deadLetters.list()) parked.push(Number(key));
    const open = new Set(parked);
    const lost = readings.filter(({ id }) => !store.rows.has(id) && !open.has(id)).length;
    const twice = [...store.rows.values()].filter((keys) => keys.size > 1).length;
    say(
      `${store.rows.size} stored, ${open.size} parked, ${lost} lost, ${parked.length - open.size} parked twice, ${twice} stored under two keys`,
    );
    if (lost + twice > 0 || parked.length > open.size) fail('the check did not hold');
    return open.size;
  };
  const awaitQuiet = () =>
    awaitNoneRunning(client, ['dogged.batch'], async () =>
      (await Promise.all(topics.map((topic) => isDrained(brokers, name, topic)))).every(Boolean),
    );

  for (let index = 0; index < kills; index++) {
    const wave = readings.slice(Math.floor((index * count) / kills), Math.floor(((index + 1) * count) / kills));
    const send = async () => {
      for (const [way, topic] of topics.entries()) {
        const records = wave.filter(({ id }) => id % 2 === way).map((reading) => ({ value: JSON.stringify(reading) }));
        await sendRecords({ brokers }, topic, records);
      }
    };
    const whileParking = index % 4 >= 2;
    await awaitChange(
      whileParking ? () => countOf("WorkflowType = 'dogged.shared-recovery'") : () => store.rows.size,
      send,
    );
    await delay(100 * chance(flags.seed, index, 'when'));
    await kill(index % 2 === 0 ? 'bridge' : 'worker', whileParking ? 'during parking' : 'during attempts', index);
  }
  await awaitQuiet();
  await check();

  const bulk = await client.deadLetters.redriveAll(
    {},
    { patch: { unit: 'C' }, perSecond: count / 50, stopAfterFailures: 0 },
  );
  for (let index = 0; index < kills / 4 && store.rows.size < count; index++) {
    await awaitChange(() => store.rows.size);
    await kill('worker', 'during the bulk redrive', index);
  }
  say(`the bulk redrive gave ${JSON.stringify(await bulk.result())}`);
  await awaitQuiet();
  if ((await check()) > 0) fail('some stayed parked');
  await Promise.all([client.close(), ...[...workers, ...bridges].map((each) => each.stop())]);
  say('Every event is stored, under one idempotency key.');
  await Promise.all([temporal.stop(), kafka.stop(), store.stop()]);
}

main().catch((error) => fail(error.stack));
