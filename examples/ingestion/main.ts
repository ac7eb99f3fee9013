import { mkdtempSync, renameSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { sendRecords } from 'dogged';
import { startServers, until } from 'dogged/testing';
import { runExample } from '../run';
import { startIngestion } from './service';
import { Store } from './store';

runExample(async (keep) => {
  const { address, brokers, uiUrl } = keep(await startServers());
  const folder = mkdtempSync(join(tmpdir(), 'dogged-ingestion-'));
  keep({ stop: () => rm(folder, { recursive: true }) });
  const [path, away] = [join(folder, 'events.db'), join(folder, 'away.db')];
  const store = new Store(path);
  const topic = `analytics-${Date.now()}`;
  const event = (id: number): string =>
    JSON.stringify({ eventId: `${topic}-${id}`, type: 'page_view', at: new Date().toISOString() });
  const send = (from: number, count: number): Promise<void> =>
    sendRecords(
      { brokers },
      topic,
      Array.from({ length: count }, (_, index) => ({ value: event(from + index) })),
      { partitions: 4 },
    );

  await send(0, 100);
  const { url, client } = keep(await startIngestion(store, { address, taskQueue: topic }, { brokers, topic }));
  await until(() => store.ids().length === 100);
  console.log('100 events from Kafka are saved. None needed a workflow.');

  renameSync(path, away);
  await send(100, 10);
  await until(() => client.status(`save-event/${topic}-109`));
  const response = await fetch(`${url}/events`, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: event(110),
  });
  console.log(
    `The store is gone. 10 more events become workflows, and one over HTTP gets ${response.status}: ${await response.text()}`,
  );

  renameSync(away, path);
  await until(() => store.ids().length === 111);
  console.log(`The store is back, and holds ${store.ids().length} events, each once.`);
  console.log(`\nPost events to ${url}/events${uiUrl ? `; the Temporal UI is at ${uiUrl}` : ''}`);
});
