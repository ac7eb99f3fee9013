import { until } from 'dogged/testing';
import { bridgeFor, events, topicWith } from '../../support/kafka';
import { project, runToEnd } from '../../support/processes';
import { sharedWorker } from '../../support/shared-worker';
import { failing, Order, parked, rejectionOf, unique } from '../../support/temporal';

const { withOperation } = sharedWorker();
/** Looks each order up, and fails `state.failures` times first. */
const lookingUp = (state) => ({
  input: Order.refine(async ({ id }) => {
    state.lookups = (state.lookups ?? 0) + 1;
    return state.failures-- > 0 ? failing('the database is down')() : id !== 'unknown';
  }),
});

withOperation(
  'a refinement is called once for an inline success, and one that says no is invalid input',
  lookingUp,
  async ({ client, op, state }) => {
    await client.execute(op, { id: '1' }, { inline: 1 });
    expect(state.lookups).toBe(1);
    expect((await rejectionOf(client.start(op, { id: 'unknown' }))).name).toBe('InvalidInputError');
  },
);

withOperation(
  'one that throws is retried under the policy, and the run then has its own key',
  lookingUp,
  async ({ client, op, state, calls }) => {
    state.failures = 3;
    const { value, attempts } = await client.execute(op, { id: '1' });
    expect([value, attempts.map(({ error }) => error?.type), calls[0].key]).toEqual([
      'ok',
      ['BankError', 'BankError', undefined],
      '1',
    ]);
    await client.execute(op, { id: '1' });
    expect(calls).toHaveLength(1);
  },
);

withOperation(
  'one that always throws is parked as exhausted, and can be redriven',
  lookingUp,
  async ({ client, op, state, letters, calls }) => {
    state.failures = Infinity;
    await bridgeFor(client, { topic: await topicWith(events(1)), operation: op, inline: 1 });
    const [{ id, reason, error }] = await parked(client, 1, { operation: op.name });
    expect([reason, error.message, (await letters.get(id)).attempts.length]).toEqual([
      'exhausted',
      'the database is down',
      3,
    ]);
    state.failures = 0;
    await letters.redrive(id);
    expect(calls.map(({ key }) => key)).toEqual(['e0']);
  },
);

withOperation(
  "from Kafka, a passing failure of one parks nothing and keeps the key's order",
  lookingUp,
  async ({ client, op, state, calls }) => {
    state.failures = 2;
    const topic = await topicWith(events(3).map((record) => ({ ...record, key: 'k' })));
    await bridgeFor(client, { topic, operation: op, inline: 1, ordering: 'key' });
    await until(() => calls.length === 3);
    expect(calls.map(({ key }) => key)).toEqual(['e0', 'e1', 'e2']);
  },
);

test.concurrent('refinements that reject do not end the process', async () => {
  const program = `
    import { connect, defineOperation } from 'dogged';
    import { z } from 'zod';
    const down = (ms) => () => new Promise((_, reject) => setTimeout(reject, ms, new Error('down')));
    const client = await connect();
    await client.start(defineOperation({ name: 'checked', input: z.string().refine(down(50)).refine(down(0)), run() {} }), 'x');
    await client.close();`;
  const options = { cwd: project({ 'main.mjs': program }), env: { DOGGED_TASK_QUEUE: unique('queue') } };
  expect(await runToEnd(process.execPath, ['main.mjs'], options)).toMatchObject({ code: 0, stderr: '' });
});
