import { sendRecords } from 'dogged';
import { until } from 'dogged/testing';
import { bridgeFor, drained, kafka, topicWith, withAdmin } from '../../../support/kafka';
import { sharedWorker } from '../../../support/shared-worker';
import { failing, park, parked } from '../../../support/temporal';

const { withOperation } = sharedWorker();
const orders = (...ids) => ids.map((id) => ({ value: JSON.stringify({ id, cents: 1999 }) }));
const bank = (state) => ({
  retry: { maxAttempts: 1 },
  run: ({ id, cents }) => (state.up ? (state.charged ??= []).push(`${id.slice(0, 5)} ${cents}`) : failing()()),
});
const LONG = 'B'.repeat(300);

async function patchOneAndDiscardOne({ client, op, letters, state }) {
  const open = await parked(client, 2, { operation: op.name });
  const [first, second] = open.toSorted((a, b) => a.key.localeCompare(b.key));
  state.up = true;
  await letters.redrive(first.id, { patch: { cents: 1799 } });
  await letters.discard(second.id);
}

for (const restart of [false, true]) {
  withOperation(
    `an inline route does not run a key that was patched or discarded${restart ? ', after a restart' : ''}`,
    bank,
    async (app) => {
      const route = { topic: await topicWith(orders('A', LONG)), operation: app.op, inline: 1 };
      let bridge = await bridgeFor(app.client, route);
      await patchOneAndDiscardOne(app);
      if (restart) await bridge.stop();
      await sendRecords(kafka, route.topic, orders('A', LONG, 'C'));
      if (restart) bridge = await bridgeFor(app.client, route);
      await drained(bridge);
      expect(app.state.charged).toEqual(['A 1799', 'C 1999']);
    },
  );
}

withOperation(
  'nor an event that is known by its position, when the topic is read again',
  (state) => ({ ...bank(state), key: undefined }),
  async (app) => {
    const route = { topic: await topicWith(orders('A', 'B')), operation: app.op, inline: 1 };
    const first = await bridgeFor(app.client, route);
    await patchOneAndDiscardOne(app);
    await first.stop();
    await withAdmin((admin) =>
      admin.resetOffsets({ groupId: `${route.topic}-group`, topic: route.topic, earliest: true }),
    );
    await drained(await bridgeFor(app.client, route));
    expect(app.state.charged).toEqual(['A 1799']);
  },
);

withOperation('within half a minute it knows of what others have parked', bank, async ({ client, op, calls }) => {
  const topic = await topicWith(orders('first'));
  const bridge = await bridgeFor(client, { topic, operation: op, inline: 1 });
  await drained(bridge);
  await park(client, op, { id: 'A', cents: 1999 });
  // Until then a copy runs inline and, as the bank is up for it, leaves no trace but the call.
  const service = client.temporal.workflowService;
  const list = service.listWorkflowExecutions.bind(service);
  let refreshed = false;
  service.listWorkflowExecutions = (request) =>
    list(request).finally(() => (refreshed ||= request.query.includes(op.name) && request.query.includes('StartTime')));
  await until(() => refreshed);
  await sendRecords(kafka, topic, orders('A'));
  await drained(bridge);
  expect(calls.map(({ key }) => key)).toEqual(['first', 'A']);
});
