import { until } from 'dogged/testing';
import { z } from 'zod';
import awkward from '../../../data/awkward-records.json';
import {
  bridgeFor,
  drained,
  events,
  kcat,
  readTopic,
  topicWith,
  withAdmin,
  withProducer,
} from '../../../support/kafka';
import { sharedWorker } from '../../../support/shared-worker';
import { failing, parked, unique } from '../../../support/temporal';

const { withOperation } = sharedWorker();
const bytes = (hex) => (hex == null ? null : Buffer.from(hex, 'hex'));
const Account = z.object({ id: z.string(), account: z.number().optional() });
const inputsOf = (calls) => calls.map(({ input }) => input).sort((a, b) => a?.id.localeCompare(b?.id) ?? -1);

/** What each case's dead letter must say. The others run. */
const CAUSES = {
  'Latin-1 byte inside a string': 'is not UTF-8',
  'cut-off JSON': 'is not valid JSON',
  'integer past 2^53': 'account',
  'wrong type': 'id: Invalid input',
  tombstone: 'is a tombstone',
  'empty value': 'is empty',
  'Schema Registry framing, with no decode given': 'Schema Registry framing (schema id 1); give the route a decode',
  'binary key': 'is not valid JSON',
};

for (const inline of [0, 1]) {
  withOperation(
    `with inline ${inline}, awkward records run or are parked with their exact bytes`,
    { input: Account },
    async ({ client, op, calls, letters }) => {
      const cases = awkward.records.filter(({ headers }) => !headers);
      const records = cases.map(({ keyHex, valueHex }) => ({ key: bytes(keyHex), value: bytes(valueHex) }));
      const topic = await topicWith([...records, { value: '{"id":"next"}' }]);
      await drained(await bridgeFor(client, { topic, operation: op, inline }));
      const open = await Promise.all(
        (await parked(client, 8, { operation: op.name })).map(({ id }) => letters.get(id)),
      );
      const published = await readTopic(`${topic}_dlq`, 8);
      for (const letter of open) {
        const { key, value } = records[letter.source.offset];
        expect(letter).toMatchObject({
          reason: 'invalid-input',
          attempts: [],
          raw: value,
          error: { message: expect.stringContaining(CAUSES[cases[letter.source.offset].case]) },
        });
        expect(published.filter(({ headers }) => String(headers['dogged-dead-letter-id']) === letter.id)).toMatchObject(
          [{ key, value }],
        );
      }
      await until(() => calls.length === 3);
      expect(inputsOf(calls)).toEqual([{ id: 'a1' }, { id: 'é' }, { id: 'next' }]);

      const saying = (words) => open.find(({ error }) => error.message.includes(words)).id;
      await letters.redrive(saying('id: Invalid'), { patch: { id: '7' } });
      await letters.redrive(saying('UTF-8'), { patch: (_input, { raw }) => JSON.parse(raw.toString('latin1')) });
      expect(calls.slice(3).map(({ key }) => key)).toEqual(['7', 'café']);
    },
  );

  withOperation(
    `with inline ${inline}, a bigint and a tombstone run where the schema takes them`,
    {
      input: z.object({ id: z.string(), account: z.bigint() }).nullable(),
      key: undefined,
    },
    async ({ client, op, calls }) => {
      const values = [
        '{"id":"a","account":9007199254740993,"dropped":9007199254740993}',
        '{"id":"b","account":7}',
        null,
      ];
      await bridgeFor(client, { topic: await topicWith(values.map((value) => ({ value }))), operation: op, inline });
      await until(() => calls.length === 3);
      expect(calls.map(({ input }) => input)).toEqual(
        expect.arrayContaining([null, { id: 'a', account: 9007199254740993n }, { id: 'b', account: 7n }]),
      );
    },
  );
}

withOperation(
  "another client's null, repeated and oddly named headers reach the dead-letter topic",
  {},
  async ({ client, op, calls }) => {
    const { headers, valueHex } = awkward.records.find((record) => record.headers);
    const topic = await topicWith([]);
    await kcat(
      topic,
      [...headers, ['__proto__', 'p']].flatMap(([name, value]) => ['-H', value === null ? name : `${name}=${value}`]),
      bytes(valueHex),
    );
    await kcat(topic, [], '{"id":"next"}');
    await bridgeFor(client, { topic, operation: op });
    const [{ headers: got }] = await readTopic(`${topic}_dlq`, 1);
    // kafkajs lists such a header after what Object has of that name.
    const odd = ['constructor', '__proto__'].map((name) => String(got[name].at(-1)));
    expect([got.a.length, got.d.map(String), odd]).toEqual([0, ['1', '2'], ['x', 'p']]);
    await until(() => calls.length === 1);
  },
);

withOperation(
  "an exhausted event reaches the dead-letter topic with Spring's headers, which do not grow",
  { run: failing('refusé'), key: undefined },
  async ({ client, op, letters }) => {
    const topic = await topicWith([], { partitions: 3 });
    const record = {
      key: 'k',
      value: '{ "id": "1" }',
      partition: 2,
      timestamp: String(Date.now() - 5),
      headers: { origin: 'web' },
    };
    await withProducer((producer) => producer.send({ topic, messages: [record] }));
    await bridgeFor(client, { topic, operation: op, inline: 1 });
    const [first] = await readTopic(`${topic}_dlq`, 1);
    const header = (name) => first.headers[`kafka_dlt-${name}`];
    expect([first.key, first.value, first.headers.origin].map(String)).toEqual(['k', record.value, 'web']);
    expect(
      ['original-topic', 'original-consumer-group', 'exception-fqcn', 'exception-message'].map(header).map(String),
    ).toEqual([topic, `${topic}-group`, 'BankError', 'refusé']);
    expect([
      header('original-partition').readInt32BE(),
      header('original-offset').readBigInt64BE(),
      header('original-timestamp').readBigInt64BE(),
    ]).toEqual([2, 0n, BigInt(record.timestamp)]);
    expect(String(header('exception-stacktrace'))).toMatch(/^BankError: refusé\n\s+at /);
    expect((await letters.get(String(first.headers['dogged-dead-letter-id']))).source).toMatchObject({
      topic,
      partition: 2,
      offset: '0',
    });

    await withProducer((producer) =>
      producer.send({ topic, messages: [{ value: first.value, headers: first.headers }] }),
    );
    const [, second] = await readTopic(`${topic}_dlq`, 2);
    expect(Object.values(second.headers).flat()).toHaveLength(Object.values(first.headers).length);
  },
);

withOperation(
  'a record near 1 MB is parked whole, and one too large for Temporal by its position',
  {},
  async ({ client, op, calls, letters }) => {
    const topic = unique('large');
    const configEntries = [{ name: 'max.message.bytes', value: '4000000' }];
    await withAdmin((admin) => admin.createTopics({ topics: [{ topic, configEntries }], waitForLeaders: false }));
    const values = [Buffer.alloc(1_048_000, 0xe9), Buffer.from(JSON.stringify({ id: 'x'.repeat(3_000_000) }))];
    await until(() => withAdmin((admin) => admin.fetchTopicOffsets(topic)));
    await topicWith([...values.map((value) => ({ value })), ...events(1)], { name: topic });
    await bridgeFor(client, { topic, operation: op });
    const open = await Promise.all((await parked(client, 2, { operation: op.name })).map(({ id }) => letters.get(id)));
    open.sort((a, b) => a.source.offset - b.source.offset);
    expect(open[0].raw.equals(values[0])).toBe(true);
    expect(open[1]).toMatchObject({
      raw: undefined,
      source: { offset: '1' },
      error: { message: expect.stringContaining('too large') },
    });
    const published = (await readTopic(`${topic}_dlq`, 2)).sort((a, b) => a.value.length - b.value.length);
    expect(published.map(({ value }, index) => value.equals(values[index]))).toEqual([true, true]);
    await until(() => calls.length === 1);
  },
);

withOperation(
  'an async decode takes other formats, and a retry gets the original input and record',
  (state) => ({
    run(order, { attempt, record }) {
      (state.seen ??= []).push([order.id, String(record.value)]);
      order.id = 'changed';
      record.value.fill(0);
      if (attempt < 3) failing()();
    },
  }),
  async ({ client, op, state }) => {
    const topic = await topicWith([{ value: 'id=7' }, { value: 'junk' }]);
    let registryDown = true;
    const decode = async (value) => {
      if (registryDown) failing('the registry is down', { retryable: !(registryDown = false) })();
      return { id: /^id=(.*)/.exec(value)[1] };
    };
    await bridgeFor(client, { topic, operation: op, inline: 2, decode, deadLetterTopic: false });
    expect((await parked(client, 1, { operation: op.name }))[0].error.message).toMatch(/^decode failed: Cannot read/);
    await until(() => state.seen?.length === 3);
    expect(state.seen).toEqual(Array(3).fill(['7', 'id=7']));
  },
);

withOperation('gzip, snappy, lz4 and zstd batches are read', {}, async ({ client, op, calls }) => {
  const topic = await topicWith([]);
  for (const codec of ['gzip', 'snappy', 'lz4', 'zstd']) {
    await kcat(
      topic,
      ['-z', codec],
      events(50, (index) => ({ id: `${codec}-${index}`, pad: 'x'.repeat(3000) }))
        .map(({ value }) => value)
        .join('\n'),
    );
  }
  await drained(await bridgeFor(client, { topic, operation: op, inline: 1 }));
  expect(new Set(calls.map(({ key }) => key)).size).toBe(200);
});

withOperation(
  'no aborted event runs, whatever its key, and the lag reaches zero',
  {},
  async ({ client, op, calls }) => {
    const topic = await topicWith([]);
    await withProducer(
      async (producer) => {
        for (const [index, end] of ['abort', 'commit', 'abort'].entries()) {
          const transaction = await producer.transaction();
          await transaction.send({
            topic,
            messages: ['a', 'b'].map((id) => ({
              key: Buffer.alloc(4),
              value: JSON.stringify({ id: `${end}-${index}${id}` }),
            })),
          });
          await transaction[end]();
        }
      },
      { transactionalId: topic, idempotent: true, maxInFlightRequests: 1 },
    );
    const bridge = await bridgeFor(client, { topic, operation: op, inline: 1 });
    await until(() => calls.length >= 2);
    await drained(bridge);
    expect(inputsOf(calls)).toEqual([{ id: 'commit-1a' }, { id: 'commit-1b' }]);
  },
);

withOperation(
  'a Spring or Connect backlog is parked with its old errors, ready to redrive',
  {},
  async ({ client, op, calls, letters }) => {
    const topic = await topicWith([]);
    const messages = [
      {
        value: '{"id":"1"}',
        headers: { 'kafka_dlt-exception-fqcn': 'com.shop.BankException', 'kafka_dlt-exception-message': 'declined' },
      },
      {
        value: '{"id":"2"}',
        headers: {
          '__connect.errors.exception.class.name': 'DataException',
          '__connect.errors.exception.message': 'bad row',
        },
      },
      {
        value: '{"id":"3"}',
        headers: { 'kafka_exception-cause-fqcn': 'RetryException', 'kafka_exception-message': 'gave up' },
      },
    ];
    await withProducer((producer) => producer.send({ topic, messages }));
    await bridgeFor(client, { topic, operation: op, backlog: true });
    const open = await parked(client, 3, { operation: op.name });
    expect(open.map(({ reason, error }) => `${reason} ${error.type}: ${error.message}`).sort()).toEqual([
      'imported DataException: bad row',
      'imported RetryException: gave up',
      'imported com.shop.BankException: declined',
    ]);
    expect(calls).toEqual([]);
    expect(await (await letters.redriveAll(open)).result()).toMatchObject({ succeeded: 3 });
    expect(calls.map(({ key }) => key).sort()).toEqual(['1', '2', '3']);
  },
);
