// What hosted and older brokers do, played by a link that changes a real broker's bytes.
import { sendRecords } from 'dogged';
import { until } from 'dogged/testing';
import { Cluster } from '../../../../dist/bridge/kafka/cluster';
import {
  bridgeFor,
  countOf,
  drained,
  events,
  kafka,
  readTopic,
  through,
  topicWith,
  withAdmin,
} from '../../../support/kafka';
import { sharedWorker } from '../../../support/shared-worker';
import { linkTo } from '../../../support/slow-link';
import { failing, gate } from '../../../support/temporal';

const { withOperation } = sharedWorker();
const named = (prefix, count) => events(count, (index) => ({ id: `${prefix}-${index}` }));
const CREATE_TOPICS = 19;

withOperation(
  'a topic that is made anew while the answers are late is read from its start',
  {},
  async ({ client, op, calls }) => {
    const [topic, link] = [await topicWith(named('old', 10)), await linkTo(kafka.brokers[0])];
    const bridge = await bridgeFor(client, { topic, operation: op, inline: 1 }, { kafka: through(link) });
    await drained(bridge);
    const [stall, answers] = [gate(), link.answers];
    link.heldUntil = stall.opened;
    await until(() => link.answers > answers);
    await withAdmin((admin) => admin.deleteTopics({ topics: [topic] }));
    await until(() => withAdmin(async (admin) => !(await admin.listTopics()).includes(topic)));
    await until(() => topicWith([], { name: topic })).then(() => sendRecords(kafka, topic, named('new', 20)));
    stall.open();
    await until(() => calls.some(({ key }) => key === 'new-19')).then(() => drained(bridge));
    expect([calls.length, countOf(bridge, 'truncations')]).toEqual([30, 1]);
  },
);

withOperation(
  'a broker whose topic ids are all zeros is read, over a restart too',
  {},
  async ({ client, op, calls }) => {
    const [topic, link] = [await topicWith(named('first', 3)), await linkTo(kafka.brokers[0])];
    const cluster = new Cluster(kafka, console);
    const { topicMetadata } = await cluster.metadata([topic]).finally(() => cluster.close());
    const id = Buffer.from(topicMetadata[0].topicId, 'base64url');
    link.change = (bytes) =>
      Buffer.from(bytes.toString('latin1').replaceAll(id.toString('latin1'), '\0'.repeat(16)), 'latin1');
    const bridgeOn = () => bridgeFor(client, { topic, operation: op, inline: 1 }, { kafka: through(link) });
    const first = await bridgeOn();
    await drained(first).then(first.stop);
    await sendRecords(kafka, topic, named('second', 3));
    await drained(await bridgeOn());
    expect(calls).toHaveLength(6);
  },
);

/** A login's answer: its length and the request's number, an error code and a message, no bytes and no lifetime. */
function asThrottled(answer) {
  const words = Buffer.from('[446c81dc-9ab3-4d4b-b174-4ecd9baa406c]: Too many connects');
  const body = Buffer.concat([answer.subarray(4, 8), Buffer.from([0, 58, 0, words.length]), words, Buffer.alloc(12)]);
  return Buffer.concat([Buffer.from([0, 0, 0, body.length]), body]);
}

withOperation(
  '"Too many connects" is waited out, at the start and after every connection is lost',
  {},
  async ({ client, op, calls }) => {
    const [topic, link] = [await topicWith(named('first', 1)), await linkTo(process.env.TEST_SASL_BROKER)];
    let toRefuse = 2;
    const isLogin = (bytes) => bytes.length === 24 && bytes.subarray(12).every((byte) => byte === 0);
    link.change = (bytes) => (isLogin(bytes) && toRefuse-- > 0 ? asThrottled(bytes) : bytes);
    const sasl = { mechanism: 'plain', username: 'shop', password: 'right-password' };
    const bridge = await bridgeFor(client, { topic, operation: op, inline: 1 }, { kafka: { ...through(link), sasl } });
    await drained(bridge);
    toRefuse = 6;
    link.cut();
    link.mend();
    await sendRecords(kafka, topic, named('second', 1));
    await Promise.race([until(() => calls.length === 2 && toRefuse <= 0), bridge.done]);
    expect((await bridge.health()).alive).toBe(true);
  },
);

withOperation(
  'a dead-letter topic is made without a setting that the broker refuses, and with the rest',
  { run: failing() },
  async ({ client, op, logs }) => {
    const [topic, link] = [await topicWith(named('bad', 1)), await linkTo(kafka.brokers[0])];
    link.changeRequest = (bytes) =>
      bytes.length > 6 && bytes.readInt16BE(4) === CREATE_TOPICS
        ? Buffer.from(bytes.toString('latin1').replace('min.insync.replicas', 'not.offered.at.here'), 'latin1')
        : bytes;
    await bridgeFor(client, { topic, operation: op }, { kafka: through(link) });
    await readTopic(`${topic}_dlq`, 1);
    const cluster = new Cluster(kafka, console);
    const settings = await cluster.settingsOf(`${topic}_dlq`, ['max.message.bytes']).finally(() => cluster.close());
    expect(Number(settings['max.message.bytes'])).toBeGreaterThan(1_100_000);
    expect(logs).toContainEqual(expect.objectContaining({ topic: `${topic}_dlq`, setting: 'min.insync.replicas' }));
  },
);
