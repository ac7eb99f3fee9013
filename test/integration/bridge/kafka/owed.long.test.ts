// What a Kafka client owes: no record is skipped, changed or run again in silence. These have a broker of their own.
import { readFileSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createServer } from 'node:tls';
import { connect, sendRecords, startMonitor } from 'dogged';
import { freePort, startKafka, until } from 'dogged/testing';
import { checkKafkajs } from '../../../../dist/bridge/kafka/kafkajs';
import { atEnd, stopAtEnd } from '../../../support/cleanup';
import {
  bridgeFor,
  commitAtStart,
  committed,
  countOf,
  drained,
  events,
  through,
  topicWith,
  withAdmin,
} from '../../../support/kafka';
import { runToEnd, scratchFolder } from '../../../support/processes';
import { linkTo } from '../../../support/slow-link';
import { failing, operation, rejectionOf, serve } from '../../../support/temporal';
import { untilCount } from '../../../support/progress';
import { asShipped } from '../../../support/times';
import { countWaitingFor } from '../../../support/waits';

const done = [];
const op = operation({
  key: undefined,
  retry: { delay: '1h' },
  run: ({ id, cents }) => (id.startsWith('waits') ? failing()() : done.push(cents ? `${id} ${cents}` : id)),
});
const named = (prefix, count) => events(count, (index) => ({ id: `${prefix}-${index}` }));
const ran = (prefix) => done.filter((id) => id.startsWith(prefix));
const [dataDir, keys] = [scratchFolder(), scratchFolder()];
const pem = (name) => readFileSync(join(keys, `${name}.pem`), 'utf8');
let broker, kafka, app, securePort;

async function makeCertificate(name, { signed = true } = {}) {
  const args = `req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=${name} -keyout ${name}-key.pem -out ${name}.pem`;
  const byAuthority = '-CA ca.pem -CAkey ca-key.pem -addext subjectAltName=IP:127.0.0.1,DNS:localhost';
  const { code } = await runToEnd('openssl', `${args} ${signed ? byAuthority : ''}`.trim().split(' '), { cwd: keys });
  expect(code).toBe(0);
}

/** Empties the commit metadata in a broker's answers. Each answer, and each string in it, begins with its length. */
function withoutMetadata(answers) {
  // A member's own metadata begins alike, and has counts.
  const at = answers.toString('latin1').search(/\{"dogged":1(?!,"counts")/);
  if (at < 0) return answers;
  let answerAt = 0;
  while (answerAt + 4 + answers.readInt32BE(answerAt) < at) answerAt += 4 + answers.readInt32BE(answerAt);
  const length = answers.readInt16BE(at - 2);
  answers.writeInt32BE(answers.readInt32BE(answerAt) - length, answerAt);
  answers.writeInt16BE(0, at - 2);
  return withoutMetadata(Buffer.concat([answers.subarray(0, at), answers.subarray(at + length)]));
}

beforeAll(async () => {
  await makeCertificate('ca', { signed: false });
  await makeCertificate('broker');
  writeFileSync(join(keys, 'both.pem'), pem('broker-key') + pem('broker'));
  securePort = await freePort();
  const properties = {
    'auto.create.topics.enable': 'false',
    'offset.metadata.max.bytes': '1024',
    'offsets.retention.minutes': '1',
    'offsets.retention.check.interval.ms': '1000',
    'listener.security.protocol.map': 'PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SECURE:SASL_SSL',
    'listener.name.secure.sasl.enabled.mechanisms': 'SCRAM-SHA-512',
    'listener.name.secure.scram-sha-512.sasl.jaas.config':
      'org.apache.kafka.common.security.scram.ScramLoginModule required;',
    'listener.name.secure.ssl.client.auth': 'required',
    'ssl.keystore.type': 'PEM',
    'ssl.keystore.location': join(keys, 'both.pem'),
    'ssl.truststore.type': 'PEM',
    'ssl.truststore.location': join(keys, 'ca.pem'),
  };
  const options = { dataDir, properties, listeners: { SECURE: securePort }, scramUsers: { shop: 'right-password' } };
  [broker, app] = await Promise.all([startKafka(options).then(stopAtEnd), serve([op])]);
  kafka = { brokers: broker.brokers };
});

const topicOf = (records, name) => topicWith(records, { config: kafka, name });
const bridgeOn = (topic, fields, options) =>
  bridgeFor(app.client, { topic, operation: op, inline: 1, ...fields }, { kafka, ...options });
const send = (topic, records) => until(() => sendRecords(kafka, topic, records).then(() => true));

test('after a broker has lost its last records, each new one runs once, and no old one again', async () => {
  const cases = await Promise.all(
    [
      { fresh: 5, inline: 1 },
      { fresh: 5, inline: 0 },
      { fresh: 0, inline: 1 },
      { fresh: 5, inline: 1, staysUp: true },
    ].map(async (given) => {
      const topic = await topicOf([]);
      await send(topic, named(`${topic}-kept`, 4));
      const segment = join(dataDir, 'kafka', 'data', `${topic}-0`, `${'0'.repeat(20)}.log`);
      const { size } = statSync(segment);
      await send(topic, named(`${topic}-lost`, 3));
      const bridge = await bridgeOn(topic, { inline: given.inline });
      await until(() => ran(topic).length === 7).then(() => drained(bridge));
      if (!given.staysUp) await bridge.stop();
      return { ...given, topic, segment, size, bridge };
    }),
  );
  await broker.kill();
  for (const { segment, size } of cases) truncateSync(segment, size);
  await broker.restart();
  for (const { topic, fresh, inline, staysUp, bridge: first } of cases) {
    await send(topic, named(`${topic}-new`, fresh));
    const bridge = staysUp ? first : await bridgeOn(topic, { inline });
    await until(
      async () => (await committed(topic, kafka))[0].offset === String(4 + fresh) && ran(topic).length >= 7 + fresh,
    );
    expect([ran(topic).length, new Set(ran(topic)).size, countOf(bridge, 'truncations')]).toEqual([
      7 + fresh,
      7 + fresh,
      1,
    ]);
    expect(app.logs).toContainEqual(expect.objectContaining({ level: 'error', topic, from: '7', to: '4' }));
    await bridge.stop();
  }
});

test('with TLS and SCRAM, a certificate that is renewed on disk is used for the next connection', async () => {
  await makeCertificate('client');
  const ssl = {
    ca: pem('ca'),
    get cert() {
      return pem('client');
    },
    get key() {
      return pem('client-key');
    },
  };
  const sasl = { mechanism: 'scram-sha-512', username: 'shop', password: 'right-password' };
  const secure = { brokers: [`127.0.0.1:${securePort}`], ssl, sasl };
  const topic = await topicOf(named('secure', 1));
  const refusalOf = async (changed) =>
    (await rejectionOf(bridgeOn(topic, {}, { kafka: { ...secure, ...changed } }))).message;
  expect(await refusalOf({ sasl: { ...sasl, password: 'wrong' } })).toMatch(/authentication failed/i);
  expect(await refusalOf({ ssl: true })).toMatch(/certificate/);
  const bridge = await bridgeOn(topic, {}, { kafka: secure });
  await drained(bridge);
  // The broker will not take this one, so the bridge is cut off until the next is on disk.
  await makeCertificate('client', { signed: false });
  await broker.kill().then(broker.restart);
  await send(topic, named('secure-later', 1));
  await until(() => readFileSync(join(dataDir, 'kafka', 'server.log'), 'utf8').includes('SSL handshake failed'));
  expect(ran('secure')).toHaveLength(1);
  await makeCertificate('client');
  await until(() => ran('secure').length === 2);
  await bridge.stop();
});

/** Leaves a commit that nobody refreshes. `expired` resolves once the broker has dropped it, and so all as old. */
async function witnessCommit() {
  const topic = await topicOf([]);
  await commitAtStart(topic, {}, kafka);
  const isGone = async () => (await committed(topic, kafka))[0].offset === '-1';
  return { expired: () => until(isGone, { everyMs: 500, timeoutMs: 150_000 }) };
}

describe('on a broker that stays up', () => {
  test.concurrent.each([1, 0])(
    'a topic that is made anew under a bridge (inline: %i) is read from its start',
    async (inline) => {
      const topic = await topicOf([]);
      await send(topic, named(`${topic}-old`, 8));
      const link = await linkTo(kafka.brokers[0]);
      const bridge = await bridgeOn(topic, { inline }, { kafka: through(link, kafka) });
      await until(() => ran(topic).length === 8).then(() => drained(bridge));
      link.cut();
      await withAdmin((admin) => admin.deleteTopics({ topics: [topic] }), kafka);
      // The broker hears of a deletion after its answer, and until then the topic would not be made again.
      await until(() => withAdmin(async (admin) => !(await admin.listTopics()).includes(topic), kafka));
      await until(() => topicOf([], topic)).then(() => send(topic, named(`${topic}-new`, 12)));
      link.mend();
      await until(() => ran(topic).length >= 20);
      expect([new Set(ran(topic)).size, countOf(bridge, 'truncations')]).toEqual([20, 1]);
    },
  );

  test.concurrent('a bit that is flipped on the way is fetched again, and never charged', async () => {
    const [topic, link] = [await topicOf([{ value: '{"id":"flipped","cents":1999}' }]), await linkTo(kafka.brokers[0])];
    link.change = (bytes) => {
      const at = bytes.indexOf(':1999');
      if (at < 0) return bytes;
      bytes[at + 1] ^= 8;
      link.change = (later) => later;
      return bytes;
    };
    const bridge = await bridgeOn(topic, {}, { kafka: through(link, kafka) });
    await drained(bridge);
    expect([ran('flipped'), countOf(bridge, 'corruptFetches')]).toEqual([['flipped 1999'], 1]);
  });

  test.concurrent(
    'with little room for metadata and 40 blocked keys it goes on, and keeps their order over a restart',
    async () => {
      const keyed = (prefix) => named(prefix, 40).map((record, index) => ({ ...record, key: `key-${index}` }));
      const topic = await topicOf([...keyed('waits'), ...named('room', 1)]);
      const first = await bridgeOn(topic, { ordering: 'key' });
      await until(() => app.logs.some(({ message }) => message.includes('offset.metadata.max.bytes')));
      await until(() => ran('room').length)
        .then(first.stop)
        .then(() => first.done);
      await send(topic, [...keyed('overtakes'), ...named('room-again', 1)]);
      const second = await bridgeOn(topic, { ordering: 'key' });
      await until(() => ran('room-again').length);
      await untilCount(40, () => countWaitingFor(app.client, op, /same Kafka key/, topic), { everyMs: 500 });
      expect([ran('overtakes'), (await second.health()).alive]).toEqual([[], true]);
    },
  );

  test.concurrent('where commit metadata is not kept it says once what it gives up, and goes on', async () => {
    const [topic, link] = [await topicOf(named('bare', 3)), await linkTo(kafka.brokers[0])];
    link.change = withoutMetadata;
    const warnings = () => app.logs.filter(({ message }) => message.includes('does not keep commit metadata'));
    const first = await bridgeOn(topic, {}, { kafka: through(link, kafka) });
    await drained(first).then(first.stop);
    expect(warnings()).toMatchObject([{ message: expect.stringContaining('a truncated log goes unnoticed') }]);
    await send(topic, named('bare-later', 2));
    await drained(await bridgeOn(topic, {}, { kafka: through(link, kafka) }));
    expect(ran('bare').sort()).toEqual(['bare-0', 'bare-1', 'bare-2', 'bare-later-0', 'bare-later-1']);
  });

  test.concurrent("a quiet topic's commit outlasts a restart, while other routes keep the group alive", async () => {
    const [topic, other] = [await topicOf(named('quiet', 2)), await topicOf([])];
    const before = await witnessCommit();
    await bridgeOn(other, {}, { groupId: `${topic}-group` });
    const first = await bridgeOn(topic);
    const after = await drained(first).then(witnessCommit);
    await before.expired().then(first.stop);
    await after.expired();
    await drained(await bridgeOn(topic));
    expect(ran('quiet')).toHaveLength(2);
  });

  test.concurrent('while Kafka is frozen the lag gauge stays, marked stale, and the partition is stalled', async () => {
    const [topic, link] = [await topicOf(named('frozen', 1)), await linkTo(kafka.brokers[0])];
    const bridge = await bridgeOn(topic, {}, { kafka: through(link, kafka), consumer: { sessionTimeout: 10_000 } });
    const { url } = stopAtEnd(await startMonitor({ bridge, port: 0 }));
    const metrics = async () => (await fetch(`${url}/metrics`)).text();
    await drained(bridge).then(metrics);
    link.change = () => Buffer.alloc(0);
    const text = await until(async () => /^dogged_partition_stalled.* 1$.*/ms.exec(await metrics())?.input, {
      everyMs: 500,
    });
    expect(text).toMatch(new RegExp(`lag{topic="${topic}".* 0$`, 'm'));
    expect(text).toMatch(/^dogged_metric_stale{metric=".*lag"} 1$/m);
    link.cut();
  });

  test.concurrent('connect names a certificate that it does not trust', async () => {
    const server = createServer({ key: pem('broker-key'), cert: pem('broker') });
    await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
    atEnd(() => void server.close());
    expect(
      (await rejectionOf(asShipped(() => connect({ address: `localhost:${server.address().port}`, tls: true }))))
        .message,
    ).toMatch(/verify.*certificate/);
  });

  test('another version of kafkajs is refused by name', () => {
    expect(() => checkKafkajs({ version: '2.3.0' })).toThrow('the insides of kafkajs 2.2.4, and 2.3.0 is installed');
  });
});
