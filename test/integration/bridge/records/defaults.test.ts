// What a route does with no option given.
import { sendRecords } from 'dogged';
import { until } from 'dogged/testing';
import { bridgeFor, drained, kafka, topicWith, withAdmin, withProducer } from '../../../support/kafka';
import { sharedWorker } from '../../../support/shared-worker';
import { failing } from '../../../support/temporal';
import { hasNoOpenRun, oneWaitsFor } from '../../../support/waits';

const { withOperation } = sharedWorker();
const WAYS = { 'a workflow each': {}, inline: { inline: 1 }, batches: { batch: true } };
const update = (id, key = 'customer') => ({ key, value: JSON.stringify({ id }) });

/** The first update fails until `state.isUp`. */
const store = (state) => ({
  retry: { maxAttempts: 999, delay: 200 },
  run: ({ id }) => (id === '1' && !state.isUp ? failing()() : void (state.stored ??= []).push(id)),
});

for (const [way, fields] of Object.entries(WAYS)) {
  withOperation(
    `a Kafka key's updates (${way}) are stored in their order`,
    store,
    async ({ client, op, state, calls }) => {
      const topic = await topicWith([update('1'), update('2'), update('3'), update('other', 'another')]);
      await bridgeFor(client, { topic, operation: op, ...fields });
      await until(() => calls.filter(({ key }) => key === '1').length > 3 && state.stored);
      state.isUp = true;
      await until(() => state.stored.length === 4);
      expect(state.stored).toEqual(['other', '1', '2', '3']);
    },
  );

  withOperation(
    `and so they are (${way}) after the offsets have been set by hand`,
    store,
    async ({ client, op, state }) => {
      const topic = await topicWith([update('1')]);
      const first = await bridgeFor(client, { topic, operation: op, ...fields });
      await drained(first).then(first.stop);
      await oneWaitsFor(client, op, /^/);
      await withAdmin((admin) =>
        admin.setOffsets({ groupId: `${topic}-group`, topic, partitions: [{ partition: 0, offset: '1' }] }),
      );
      await sendRecords(kafka, topic, [update('2'), update('other', 'another')]);
      await bridgeFor(client, { topic, operation: op, ...fields });
      await until(() => state.stored);
      if (!fields.batch) await oneWaitsFor(client, op, /same Kafka key/);
      state.isUp = true;
      await until(() => state.stored.length === 3);
      expect(state.stored).toEqual(['other', '1', '2']);
    },
  );

  const lookedUp = (state) => ({
    reconcile({ id }) {
      (state.asked ??= []).push(id);
      return id === 'old-and-paid' ? { value: 'paid' } : undefined;
    },
  });
  withOperation(
    `reconcile is asked first (${way}) about a record that is older than Temporal's retention`,
    lookedUp,
    async ({ client, op, state, calls }) => {
      const topic = await topicWith([]);
      const timestamp = String(Date.now() - 3 * 86_400_000);
      const old = ['old-and-paid', 'old-and-unpaid'].map((id) => ({ ...update(id, id), timestamp }));
      await withProducer((producer) => producer.send({ topic, messages: [...old, update('new')] }));
      await drained(await bridgeFor(client, { topic, operation: op, ...fields }));
      await until(() => calls.length >= 2 && state.asked?.length >= 2).then(() => hasNoOpenRun(client, op));
      expect([calls.map(({ key }) => key).sort(), state.asked.sort()]).toEqual([
        ['new', 'old-and-unpaid'],
        ['old-and-paid', 'old-and-unpaid'],
      ]);
    },
  );
}
