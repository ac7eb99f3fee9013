import { mkdtempSync, renameSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { sendRecords } from 'dogged';
import { startServers, until } from 'dogged/testing';
import { runExample } from '../run';
import { startIngestion } from './service';
import { Store } from './store';

/** The store takes only types in lower case. */
const BAD_ROWS = [2100, 2500, 2900];

runExample(async (keep) => {
  const { address, brokers, uiUrl } = keep(await startServers());
  const folder = mkdtempSync(join(tmpdir(), 'dogged-ingestion-'));
  keep({ stop: () => rm(folder, { recursive: true }) });
  const [path, away] = [join(folder, 'events.db'), join(folder, 'away.db')];
  const store = new Store(path);
  const topic = `analytics-${Date.now()}`;
  const event = (id: number): string =>
    JSON.stringify({
      eventId: `${topic}-${id}`,
      type: BAD_ROWS.includes(id) ? 'Page_View' : 'page_view',
      at: new Date().toISOString(),
    });
  const send = (from: number, count: number): Promise<void> =>
    sendRecords(
      { brokers },
      topic,
      Array.from({ length: count }, (_, index) => ({ value: event(from + index) })),
      { partitions: 4 },
    );

  await send(0, 2000);
  const { url, client } = keep(await startIngestion(store, { address, taskQueue: topic }, { brokers, topic }));
  await until(() => store.ids().length === 2000);
  console.log('2000 events from Kafka are saved, up to 500 to a statement. None needed a workflow.');

  renameSync(path, away);
  await send(2000, 1000);
  const batches = `TaskQueue = '${topic}' AND WorkflowType = 'dogged.batch'`;
  await until(async () => (await client.temporal.workflow.count(batches)).count > 0, { everyMs: 200 });
  const response = await fetch(`${url}/events`, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: event(3000),
  });
  console.log(
    `The store is gone. 1000 more events wait in batches, and one over HTTP gets ${response.status}: ${await response.text()}`,
  );

  renameSync(away, path);
  const cause = await until(
    async () => (await client.deadLetters.groups()).find(({ count }) => count === BAD_ROWS.length),
    { everyMs: 500 },
  );
  await until(() => store.ids().length === 3001 - BAD_ROWS.length);
  console.log(`The store is back, and holds ${store.ids().length} events. ${cause.count} are parked: ${cause.message}`);

  const bulk = await client.deadLetters.redriveAll({ group: cause.group }, { patch: { type: 'page_view' } });
  const { succeeded } = await bulk.result();
  console.log(`One bulk patch mends ${succeeded}. The store holds ${store.ids().length} events, each once.`);
  console.log(`\nPost events to ${url}/events${uiUrl ? `; the Temporal UI is at ${uiUrl}` : ''}`);
});
