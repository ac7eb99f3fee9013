// These tests kill their servers, so they have their own.
import { sendRecords, startMonitor } from 'dogged';
import { freePort, startKafka, until } from 'dogged/testing';
import { join } from 'node:path';
import { certificate } from '../../support/certificate';
import { stopAtEnd } from '../../support/cleanup';
import { bridgeFor, committed, drained, events, topicWith } from '../../support/kafka';
import { runToEnd, scratchFolder } from '../../support/processes';
import { startSteadyTemporal } from '../../support/steady-temporal';
import { operation, rejectionOf, serve } from '../../support/temporal';
import { keepAsShipped } from '../../support/times';

// An attempt that Temporal hands out as it is killed is found to be lost only by its heartbeat.
beforeAll(() => keepAsShipped('callTimeoutMs', 'heartbeatTimeoutMs'));

const keys = [];
const op = operation({ run: ({ id }) => void keys.push(id) });
const named = (prefix, count) => events(count, (index) => ({ id: `${prefix}${index}` }));
const seen = (prefix) => new Set(keys.filter((key) => key.startsWith(prefix))).size;
let temporal, broker, app, kafka, tls;

beforeAll(async () => {
  const [{ cert, paths }, store] = [await certificate('kafka'), join(scratchFolder(), 'store.p12')];
  const files = ['-inkey', paths.key, '-in', paths.cert, '-out', store];
  await runToEnd('openssl', ['pkcs12', '-export', '-passout', 'pass:test-only', ...files]);
  const port = await freePort();
  tls = { brokers: [`127.0.0.1:${port}`], ssl: { ca: cert } };
  const properties = {
    'listener.security.protocol.map': 'PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,TLS:SSL',
    'ssl.keystore.type': 'PKCS12',
    'ssl.keystore.location': store,
    'ssl.keystore.password': 'test-only',
  };
  [temporal, broker] = (
    await Promise.all([startSteadyTemporal(), startKafka({ listeners: { TLS: port }, properties })])
  ).map(stopAtEnd);
  kafka = { brokers: broker.brokers };
  app = await serve([op], { address: temporal.address });
});

async function watched(route) {
  const bridge = await bridgeFor(app.client, route, { kafka, consumer: { sessionTimeout: 6000 } });
  const { url } = stopAtEnd(await startMonitor({ worker: app.worker, bridge, port: 0 }));
  const ready = (status) =>
    until(
      async () => {
        const response = await fetch(`${url}/readyz`);
        return response.status === status && response.json();
      },
      { everyMs: 300 },
    );
  return { bridge, ready, url };
}

test('a TLS listener is read with its authority, and refused without', async () => {
  const route = { topic: await topicWith(named('tls', 2), { config: kafka }), operation: op, inline: 1 };
  expect(
    (await rejectionOf(bridgeFor(app.client, route, { kafka: { ...tls, ssl: true, retry: { retries: 0 } } }))).message,
  ).toContain('self-signed certificate');
  const bridge = await bridgeFor(app.client, route, { kafka: tls });
  await drained(bridge);
  await bridge.stop();
  expect(seen('tls')).toBe(2);
});

test('with Temporal down in mid-batch the bridge commits nothing more, says so, and resumes by itself', async () => {
  const topic = await topicWith(named('t', 40), { config: kafka });
  const { bridge, ready, url } = await watched({ topic, operation: op, concurrency: 2 });
  await until(() => seen('t') > 4, { everyMs: 5 });
  await temporal.kill();
  await sendRecords(kafka, topic, named('tlate', 5));
  expect((await ready(503)).bridge.problems[0]).toContain('Cannot reach Temporal');
  expect((await fetch(`${url}/healthz`)).status).toBe(200);
  await until(() => app.logs.some(({ message }) => message.startsWith('Temporal is failing')));
  expect(Number((await committed(topic, kafka))[0].offset)).toBeLessThanOrEqual(40);
  await temporal.restart();
  await drained(bridge);
  await until(() => seen('t') - seen('tls') === 45, { timeoutMs: 120_000 });
  await ready(200);
  await bridge.stop();
});

test('the bridge outlives a restart of Kafka', async () => {
  const topic = await topicWith(named('k', 100), { config: kafka, partitions: 2 });
  const { bridge, ready } = await watched({ topic, operation: op, inline: 1 });
  await until(() => seen('k') > 0, { everyMs: 5 });
  await broker.kill();
  expect((await ready(503)).bridge.problems[0]).toContain('Kafka');
  await broker.restart();
  await until(() => sendRecords(kafka, topic, named('klate', 100)).then(() => true));
  await drained(bridge);
  expect(seen('k')).toBe(200);
  await ready(200);
});
