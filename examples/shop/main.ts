import { mkdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { type FileEvent, readEvents, runIdOf, sendRecords, startBridge, startConsole, startWorker } from 'dogged';
import { freePort, startServers, until } from 'dogged/testing';
import Database from 'libsql';
import { z } from 'zod';
import { listen } from '../listen';
import { runExample } from '../run';
import { shopApi } from './api';
import { startBank } from './bank';
import { defineCharge } from './charge';
import { tellCheckoutStory } from './checkout/story';
import { Order, Orders } from './orders';
import { narrator, type Shop, tellEnding, storyOf } from './story';

const TOPIC = 'orders';

function readOrders(file: string): FileEvent[] {
  // npm runs a script in the package's folder, and says here where the user was.
  const events = readEvents(file === '-' ? file : resolve(process.env.INIT_CWD ?? '.', file));
  for (const { line, value } of events) {
    const { error } = Order.safeParse(value);
    if (error)
      throw new Error(
        `${file}, line ${line}, is not an order such as {"orderId":"42","customerId":"c-1","cents":1999}:\n${z.prettifyError(error)}`,
      );
  }
  return events;
}

runExample(async (keep) => {
  const options = {
    once: { type: 'boolean' },
    events: { type: 'string' },
    'data-dir': { type: 'string', default: '.dogged' },
    host: { type: 'string' },
  } as const;
  const { events: file, 'data-dir': dataDir, host } = parseArgs({ options }).values;
  const events = file === undefined ? [] : readOrders(file);

  console.log('Starting Temporal…');
  const { address, uiUrl } = keep(await startServers({ dataDir, kafka: false, ports: { temporal: 7233 } }));
  mkdirSync(dataDir, { recursive: true });
  const orders = new Orders(new Database(join(dataDir, 'shop.db')));
  const bank = keep(await startBank(new Database(join(dataDir, 'bank.db'))));
  const charge = defineCharge(bank.url, orders, narrator);
  const { client } = keep(await startWorker({ address, uiUrl, operations: [charge] }));
  const api = keep(await listen(shopApi(client, charge, orders), 3000, host));
  const page = keep(await startConsole({ client, port: await freePort(8244), host }));

  const shop: Shop = {
    client,
    bank,
    orders,
    async send(texts) {
      for (const text of texts) await client.start(charge, JSON.parse(text) as Order);
    },
  };
  const story = storyOf(shop);
  await story.first();

  console.log('\nStarting Kafka…');
  const { brokers, kafkaMissing } = keep(
    await startServers({ address, dataDir, kafka: 'optional', ports: { kafka: 9092 } }),
  );
  if (kafkaMissing) console.log(`${kafkaMissing}\nGoing on without Kafka: orders go straight to Temporal.`);
  else {
    await sendRecords({ brokers }, TOPIC, [], { partitions: 2 });
    const bridge = keep(
      await startBridge({ client, kafka: { brokers }, groupId: 'shop', routes: [{ topic: TOPIC, operation: charge }] }),
    );
    shop.send = async (texts) => {
      await sendRecords(
        { brokers },
        TOPIC,
        texts.map((value) => ({ value })),
      );
      await until(async () => (await bridge.lag()).every(({ lag }) => lag === 0), {
        timeoutMs: 60_000 + 1000 * texts.length,
      });
    };
    console.log(`From now on orders arrive on the Kafka topic "${TOPIC}". Each becomes a Temporal workflow.`);
  }

  await story.rest();
  if (events.length > 0) {
    console.log(`\nYour ${events.length} from ${file}:`);
    await shop.send(events.map(({ text }) => text));
    for (const orderId of new Set(events.map(({ value }) => (value as Order).orderId)))
      await tellEnding(shop, orderId, runIdOf(charge.name, orderId));
    for await (const { id } of client.deadLetters.list({ reason: 'conflict' }))
      console.log(`  ${id} is parked: its order id was used with other content`);
  }
  await tellCheckoutStory(keep, address);
  console.log(`
Temporal UI    ${uiUrl ?? `(not known for ${address})`}
Dead letters   ${page.url}
Bank's ledger  ${bank.url}/ledger
Place an order curl -X POST '${api.url}/api/orders?customerId=c-1&amount=19.99'
               The customer "unlucky" always finds the bank down: patch the name in the console, and redrive.`);
});
