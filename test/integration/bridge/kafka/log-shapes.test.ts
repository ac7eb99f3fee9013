// What compaction, retention and other producers leave in a partition's log.
import { startMonitor } from 'dogged';
import { until } from 'dogged/testing';
import { z } from 'zod';
import { stopAtEnd } from '../../../support/cleanup';
import { bridgeFor, drained, events, kafka, kcat, topicWith, withAdmin, withProducer } from '../../../support/kafka';
import { runToEnd } from '../../../support/processes';
import { sharedWorker } from '../../../support/shared-worker';
import { operation, serve, unique } from '../../../support/temporal';

const { withOperation } = sharedWorker();

withOperation(
  'on a compacted topic, an empty batch before a large one is passed',
  {},
  async ({ client, op, calls }) => {
    const topic = unique('compacted');
    const config = { 'cleanup.policy': 'compact', 'segment.ms': '1000', 'min.cleanable.dirty.ratio': '0.01' };
    const configEntries = Object.entries(config).map(([name, value]) => ({ name, value }));
    await withAdmin((admin) => admin.createTopics({ topics: [{ topic, configEntries }], waitForLeaders: false }));
    await until(() => withAdmin((admin) => admin.fetchTopicOffsets(topic)));
    const record = (key, id, pad) => ({ key, value: JSON.stringify({ id, pad }) });
    await withProducer((producer) => producer.send({ topic, messages: [record('k', 'overwritten')] }), {
      idempotent: true,
    });
    await topicWith([record('k', 'large', 'x'.repeat(300_000))], { name: topic });
    await until(
      async () => {
        await topicWith([record('roll', 'last')], { name: topic });
        const { stdout } = await runToEnd('kcat', ['-C', '-b', kafka.brokers[0], '-t', topic, '-c', '1', '-f', '%o']);
        return stdout === '1';
      },
      { everyMs: 1100, timeoutMs: 120_000 },
    );
    await drained(await bridgeFor(client, { topic, operation: op, inline: 1 }));
    expect(new Set(calls.map(({ key }) => key))).toEqual(new Set(['large', 'last']));
  },
);

// Not `withOperation`, whose copy of each call's context is slow at this size.
test.concurrent('one zstd batch of 150,000 records is read', async () => {
  let calls = 0;
  const op = operation({ input: z.number(), key: String, run: () => void calls++ });
  const { client } = await serve([op]);
  const topic = await topicWith([]);
  const limits = [
    'linger.ms=3000',
    'batch.num.messages=1000000',
    'batch.size=10000000',
    'message.max.bytes=10000000',
    'queue.buffering.max.messages=1000000',
  ];
  await kcat(topic, ['-z', 'zstd', ...limits.flatMap((limit) => ['-X', limit])], '7\n'.repeat(150_000));
  await drained(await bridgeFor(client, { topic, operation: op, inline: 1 }));
  expect(calls).toBe(150_000);
});

withOperation(
  'records that retention removed unread are logged as an error and counted',
  {},
  async ({ client, op, calls, logs }) => {
    const route = { topic: await topicWith(events(10)), operation: op, inline: 1 };
    const { topic } = route;
    const first = await bridgeFor(client, route);
    await drained(first);
    await first.stop();
    await topicWith(events(100), { name: topic });
    await withAdmin(async (admin) => {
      await admin.fetchTopicOffsets(topic);
      await admin.deleteTopicRecords({ topic, partitions: [{ partition: 0, offset: '100' }] });
    });
    const bridge = await bridgeFor(client, route);
    await drained(bridge);
    expect(calls).toHaveLength(20);
    expect(logs.filter((line) => line.topic === topic)).toMatchObject([
      { level: 'error', partition: 0, from: '10', to: '99', records: 90 },
    ]);
    const { url } = stopAtEnd(await startMonitor({ bridge, port: 0 }));
    expect(await (await fetch(`${url}/metrics`)).text()).toContain(
      `dogged_records_lost_total{topic="${topic}",partition="0"} 90`,
    );
  },
);
