// The fault run for what surrounds a call: nested calls, a fallback provider, a bank that forgets keys, cancels and bulk redrives.
import { parseArgs } from 'node:util';
import { connect } from 'dogged';
import { startTemporal } from 'dogged/testing';
import { chance, startBank } from './bank';
import { nestedOperations } from './nested-operations';
import { awaitNoneRunning, fail, patiently, say, text } from './report';
import { service } from './services';

const { values: flags } = parseArgs({ options: { seed: text('1'), payments: text('400'), kills: text('6') } });
const [count, kills] = [Number(flags.payments), Number(flags.kills)];
const payments = Array.from({ length: count }, (_, index) => ({
  id: `p${index}`,
  kind: index % 10 === 0 ? 'cancelled' : index % 3 === 0 ? 'renewal' : 'order',
}));

async function main() {
  process.env.DOGGED_LOG_LEVEL ||= 'silent';
  const [temporal, bank] = await Promise.all([startTemporal(), startBank(flags.seed)]);
  const settings = { name: 'shop', address: temporal.address, brokers: [], bankUrl: bank.url };
  const workers = [1, 2].map(() => service({ ...settings, role: 'worker', form: 'nested' }, fail));
  await Promise.all(workers.map((worker) => worker.restart()));
  const client = await connect({ address: temporal.address, taskQueue: 'shop' });
  const { order, renewal } = nestedOperations(bank.url, () => client);
  const awaitQuiet = () => awaitNoneRunning(client, ['order', 'charge', 'renewal']);

  for (let round = 0; round < kills; round++) {
    const calledBefore = bank.calls.size;
    for (const { id, kind } of payments.filter((_payment, at) => Math.floor((at * kills) / count) === round)) {
      const run = await client.start(
        kind === 'renewal' ? renewal : order,
        { id },
        kind === 'cancelled' ? { delay: '1h' } : {},
      );
      if (kind === 'cancelled') await client.cancel(run.id);
    }
    await patiently(() => bank.calls.size > calledBefore);
    const worker = workers[Math.floor(2 * chance(flags.seed, round))];
    say(`${round % 3 === 2 ? 'stop()' : 'SIGKILL'} to a worker; ${bank.ledger.size} charged so far`);
    await (round % 3 === 2 ? worker.stop() : worker.kill()).then(worker.restart);
  }
  await awaitQuiet();
  bank.recover();
  say(
    `the bulk redrive gave ${JSON.stringify(await (await client.deadLetters.redriveAll({}, { stopAfterFailures: 0 })).result())}`,
  );
  await awaitQuiet();

  const inDoubt = new Set<string>();
  for await (const { id, key } of client.deadLetters.list({ operation: 'renewal' }))
    if ((await client.deadLetters.get(id)).outcomeUnknown) inDoubt.add(key);
  const chargesOf = (id: string) => [...(bank.ledger.get(id) ?? [])];
  const twice = payments.filter(({ id }) => chargesOf(id).length > 1);
  const lost = payments.filter(
    ({ id, kind }) => kind !== 'cancelled' && chargesOf(id).length === 0 && !inDoubt.has(id),
  );
  const revived = payments.filter(({ id, kind }) => kind === 'cancelled' && bank.calls.has(id));
  const elsewhere = payments.filter(({ id }) => chargesOf(id)[0]?.endsWith('elsewhere'));
  say(
    `${bank.ledger.size} charged, ${elsewhere.length} of them by the fallback; ${inDoubt.size} parked in doubt past their key's lifetime`,
  );
  say(`${lost.length} lost, ${twice.length} charged twice, ${revived.length} charged though cancelled`);
  const wrong = [...lost, ...twice, ...revived];
  if (wrong.length > 0) fail(wrong.map(({ id }) => id).join(' '));
  await Promise.all([client.close(), ...workers.map((worker) => worker.stop())]);
  await Promise.all([temporal.stop(), bank.stop()]);
}

main().catch((error) => fail(error.stack));
