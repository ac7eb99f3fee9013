// A topic that is mostly skipped, and the gaps that a rolling restart leaves.
import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { connect, defineOperation, sendRecords, startBridge } from 'dogged';
import { bareConsumer, on, workload } from './bridge';
import { eventAt, Payment } from './events';
import { compare, type Figures, printTable, type Section, type Servers } from './measure';

type Settings = Servers & { topic: string; count: number };

const RECORDS = 1_000_000;
const PARTITIONS = 6;
const SLOW_MS = 10_000;
const isWanted = ({ value }: { value?: Buffer | null }): boolean =>
  (JSON.parse(String(value)) as Payment).index % 100 === 0;

export const sides = {
  async kafkajs(settings: Settings): Promise<Figures> {
    const { handle, finished } = workload({ count: settings.count / 100 });
    await bareConsumer(settings, async (records) => {
      for (const { value } of records.filter(isWanted)) handle(Payment.parse(JSON.parse(String(value))), 1);
    });
    return { rate: 100 * ((await finished).rate ?? NaN) };
  },
  async dogged({ address, brokers, topic, count }: Settings): Promise<Figures> {
    const { handle, finished } = workload({ count: count / 100 });
    const operation = defineOperation({ name: randomUUID(), input: Payment, run: (event) => handle(event, 1) });
    const routes = [{ topic, operation, inline: 1, when: isWanted }];
    await startBridge({ client: await connect({ address }), kafka: { brokers }, groupId: operation.name, routes });
    return { rate: 100 * ((await finished).rate ?? NaN) };
  },
};

async function skipped(servers: Servers): Promise<void> {
  const side = await on(servers, RECORDS);
  await compare('99 records in 100 are skipped', {
    Dogged: side('dogged', {}, __filename),
    'Bare kafkajs': side('kafkajs', {}, __filename),
  });
}

/** Every partition gets a quick event ten times a second, and always has slow attempts under way. */
async function rolling({ address, brokers }: Servers): Promise<void> {
  const [topic, client] = [randomUUID(), await connect({ address })];
  const lastCalls = new Map<number | undefined, { owner: number; atMs: number }>();
  const longestMs = { stayed: 0, moved: 0 };
  let owners = 0;
  const start = (): ReturnType<typeof startBridge> => {
    const owner = owners++;
    const operation = defineOperation({
      name: topic,
      input: Payment,
      async run({ index }, { record }) {
        const [last, atMs] = [lastCalls.get(record?.partition), Date.now()];
        const how = last?.owner === owner ? 'stayed' : 'moved';
        longestMs[how] = Math.max(longestMs[how], atMs - (last?.atMs ?? atMs));
        lastCalls.set(record?.partition, { owner, atMs });
        if (index % 30 === 0) await delay(SLOW_MS);
      },
    });
    return startBridge({ client, kafka: { brokers }, groupId: topic, routes: [{ topic, operation, inline: 1 }] });
  };
  const send = (index: number): Promise<void> =>
    sendRecords({ brokers }, topic, Array(PARTITIONS).fill({ value: JSON.stringify(eventAt(index)) }), {
      partitions: PARTITIONS,
    });
  await sendRecords({ brokers }, topic, [], { partitions: PARTITIONS });
  const bridges = await Promise.all([start(), start(), start()]);
  const restarted = (async (): Promise<void> => {
    for (const [index, bridge] of bridges.entries()) {
      await delay(SLOW_MS + 5000);
      bridges[index] = await bridge.stop().then(start);
    }
    await delay(SLOW_MS + 5000);
  })();
  for (let index = 0; await Promise.race([restarted, delay(100, true)]); index++) await send(index);
  await Promise.all(bridges.map((bridge) => bridge.stop())).then(client.close);
  printTable(
    'A rolling restart of three bridges, with attempts of 10 s',
    ['A partition that', 'Longest gap, s'],
    [
      ['stays with its owner', longestMs.stayed / 1000],
      ['moves', longestMs.moved / 1000],
    ],
  );
}

export const sections: Record<string, Section> = { skipped, rolling };
