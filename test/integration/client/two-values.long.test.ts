// An input and a value that are each just under the limit, wherever the two meet. Neither compresses.
import { randomBytes } from 'node:crypto';
import { until } from 'dogged/testing';
import { z } from 'zod';
import { declined, lostReply, pending } from '../../support/answers';
import { bridgeFor, readTopic, topicWith } from '../../support/kafka';
import { unreplayable } from '../../support/replay';
import { sharedWorker } from '../../support/shared-worker';
import { collect, gate, operation, park, parked, rejectionOf, serve, unique } from '../../support/temporal';
import { hasCaughtUp, waitsFor } from '../../support/waits';

const { withOperation, app } = sharedWorker();
const large = () => randomBytes(780_000).toString('base64');
const [TEXT, VALUE, OTHER] = [large(), large(), large()];
const order = { id: 'a', text: TEXT };
const Large = z.object({ id: z.string(), text: z.string() });

/** Its hook notes each status, and whether the input and the value have come whole. A task that is done again repeats an id. */
const told = (fields) => (state) => ({
  input: Large,
  retry: { maxAttempts: 1 },
  onOutcome: ({ id, status, input, value }) =>
    (state.told ??= new Map()).set(id, [status, input?.text === TEXT, [VALUE, OTHER].includes(value)].join(' ')),
  ...(typeof fields === 'function' ? fields(state) : fields),
});
const hears = (state, ...all) =>
  until(() => state.told?.size >= all.length).then(() => expect([...state.told.values()]).toEqual(all));
const isPending = (client, op, input = order) => client.execute(op, input, { until: 'pending' });

withOperation(
  'an answer reaches a pending run, and one that contradicts it is parked',
  told({ run: pending }),
  async ({ client, op, state, letters }) => {
    await isPending(client, op);
    await client.settle(op, 'a', { value: VALUE });
    expect((await client.execute(op, order)).value === VALUE).toBe(true);
    await expect(client.settle(op, 'a', { value: OTHER })).rejects.toMatchObject({ name: 'SettleConflictError' });
    const [{ id }] = await parked(client, 1, { operation: op.name });
    expect((await letters.get(id)).value === OTHER).toBe(true);
    await hears(state, 'succeeded true true', 'contradicted true true');
  },
);

withOperation(
  'an answer resolves a dead letter in doubt',
  told({ run: lostReply, reconcile: () => undefined }),
  async ({ client, op, state }) => {
    await park(client, op, order);
    await client.settle(op, 'a', { value: VALUE });
    await hears(state, 'parked true false', 'resolved true true');
  },
);

withOperation(
  'reconcile finds a value before a redrive',
  told((state) => ({ run: lostReply, reconcile: () => state.found })),
  async ({ client, op, state, letters }) => {
    const id = await park(client, op, order);
    state.found = { value: VALUE };
    expect((await letters.redrive(id)).value === VALUE).toBe(true);
    await hears(state, 'parked true false', 'resolved true true');
  },
);

const fallback = { run: declined, recover: [{ errorClass: Error, recover: () => VALUE }] };
for (const inline of [0, 1]) {
  withOperation(
    `a fallback's value is parked beside its input, with inline: ${inline}`,
    { input: Large, ...fallback },
    async ({ client, op, letters }) => {
      const { value, deadLetterId } = await client.execute(op, order, { inline });
      expect([value === VALUE, (await letters.get(deadLetterId)).input.text === TEXT]).toEqual([true, true]);
    },
  );
}

withOperation(
  'a second card takes over a key that has failed',
  told({ deadLetter: false, run: ({ text }) => (text === TEXT ? VALUE : declined()) }),
  async ({ client, op }) => {
    await rejectionOf(client.execute(op, { id: 'a', text: OTHER }));
    expect((await client.execute(op, order, { replace: 'unless-done' })).value === VALUE).toBe(true);
  },
);

test.concurrent('an answer follows a replacement, while no worker is there', async () => {
  const op = operation({ input: Large });
  const { client, worker, taskQueue } = await serve([op]);
  const { id, result } = await client.start(op, { id: 'a', text: '' }, { delay: '1h' });
  await waitsFor(client, id, /start/).then(worker.stop);
  await client.start(op, order, { delay: '1h', replace: true });
  await client.temporal.workflow.getHandle(id).signal('settle', { id: 'paid', value: VALUE });
  await serve([op], { taskQueue });
  expect([(await result()).value === VALUE, await unreplayable({ client, taskQueue })]).toEqual([true, []]);
});

withOperation('an outcome topic gets both', { input: Large, run: () => VALUE }, async ({ client, op }) => {
  const [topic, outcomeTopic] = [await topicWith([{ value: JSON.stringify(order) }]), unique('outcomes')];
  await bridgeFor(client, { topic, operation: op, outcomeTopic });
  const { input, value } = JSON.parse((await readTopic(outcomeTopic, 1))[0].value);
  expect([input.text === TEXT, value === VALUE]).toEqual([true, true]);
});

withOperation(
  'one that has no room is told what is left out',
  { input: Large, run: () => VALUE },
  async ({ client, op }) => {
    const [topic, outcomeTopic] = [await topicWith([{ value: JSON.stringify(order) }]), await topicWith([])];
    await bridgeFor(client, { topic, operation: op, outcomeTopic });
    const { leftOut, value } = JSON.parse((await readTopic(outcomeTopic, 1))[0].value);
    expect([leftOut, value === VALUE]).toEqual([['input'], true]);
  },
);

test.concurrent(
  'a large input that ends 28 times while its hook hangs loses no ending, and nothing stays held',
  async () => {
    const [hook, endings] = [gate(), new Map()];
    const onOutcome = ({ id, input }) => hook.opened.then(() => endings.set(id, input.text === TEXT));
    const op = operation({ input: Large, run: declined, onOutcome });
    const { client, letters, taskQueue } = await serve([op]);
    const id = await park(client, op, order);
    for (let ending = 2; ending <= 28; ending++)
      await rejectionOf(letters.redrive(id)).then(() => hasCaughtUp(client, id));
    hook.open();
    await until(() => endings.size === 28);
    expect(new Set(endings.values())).toEqual(new Set([true]));
    const query = `TaskQueue = '${taskQueue}' AND WorkflowType = 'dogged.held' AND CloseTime IS NULL`;
    await until(async () => (await collect(client.temporal.workflow.list({ query }))).length === 0, { everyMs: 400 });
  },
);

test('and all those workflows replay', async () => expect(await unreplayable(await app())).toEqual([]));
