// What a bulk redrive does with no option given, where nobody has looked at each entry.
import { setTimeout as delay } from 'node:timers/promises';
import { retry } from 'dogged';
import { until } from 'dogged/testing';
import { declined, ONCE } from '../../../support/answers';
import { bridgeFor, topicWith } from '../../../support/kafka';
import { unreplayable } from '../../../support/replay';
import { sharedWorker } from '../../../support/shared-worker';
import { failing, operation, park, parked, serve } from '../../../support/temporal';

const { withOperation, app } = sharedWorker();

test.concurrent.each([
  ['a workflow', 0, (call) => call()],
  ['inline', 1, (call) => call()],
  ['a workflow, around retry', 0, (call) => retry(call, ONCE)],
])(
  'an inner call whose outer run (%s) has paid another way is left alone, unless it is included',
  async (_way, inline, around) => {
    const [paid, bank] = [[], { isUp: false }];
    const card = operation({ retry: ONCE, run: () => (bank.isUp ? paid.push('card') : declined()) });
    const checkout = operation({
      run: (order) => around(() => client.execute(card, order)).catch(() => paid.push('wallet')),
    });
    const { client, letters } = await serve([card, checkout]);
    await client.execute(checkout, { id: 'a' }, { inline });
    const [{ id }] = await parked(client, 1);
    bank.isUp = true;
    expect((await letters.get(id)).parent).toEqual({ id: `${checkout.name}/a`, ended: true });
    expect(await (await letters.redriveAll({}, { force: true })).result()).toMatchObject({
      skipped: 1,
      parentEnded: 1,
    });
    expect(paid).toEqual(['wallet']);
    expect(await (await letters.redriveAll({}, { include: ['parent-ended'] })).result()).toMatchObject({
      succeeded: 1,
    });
  },
);

withOperation(
  "one order's input, pasted as the patch of three others, is refused for each, in the dry run too",
  { retry: ONCE, run: ({ id }) => id === 'paid' || declined() },
  async ({ client, op, letters, calls }) => {
    const input = { id: 'paid', cents: 5 };
    await client.execute(op, input);
    for (const id of 'abc') await park(client, op, { id });
    const entries = await parked(client, 3, { operation: op.name });
    for (const { id } of entries)
      expect((await letters.preview(id, { patch: input })).refusal).toMatchObject({ code: 'conflict' });
    expect(await (await letters.redriveAll(entries, { patch: input })).result()).toMatchObject({
      succeeded: 0,
      skipped: 3,
    });
    await parked(client, 3, { operation: op.name });
    expect(calls).toHaveLength(4);
  },
);

test.concurrent.each([
  ['single', {}],
  ['shared', { batch: true }],
])('of three %s entries that are patched to one new key at once, only one closes', async (_way, fields) => {
  const op = operation({ retry: ONCE, run: ({ id }) => (id === 'new' ? delay(200) : declined()) });
  const { client, letters } = await serve([op]);
  const topic = await topicWith([...'abc'].map((id) => ({ value: JSON.stringify({ id }) })));
  await bridgeFor(client, { topic, operation: op, ...fields });
  const bulk = await letters.redriveAll(await parked(client, 3), { patch: { id: 'new', cents: 5 } });
  expect(await bulk.result()).toMatchObject({ succeeded: 1 });
  await parked(client, 2);
});

/** Until `state.isUp`, updates fail for two causes in turn. Then the earlier an update is, the longer it takes. */
const store = (state) => ({
  retry: ONCE,
  async run({ id, cents: number }) {
    if (!state.isUp) failing(number % 3 === 1 ? 'locked' : 'down')();
    await (id.startsWith('slow') && number === 0 ? until(() => state.stored.length >= 12) : delay(30 - 5 * number));
    state.stored.push(id);
  },
});
const updatesOf = (key) =>
  [0, 1, 2, 3, 4, 5].map((cents) => ({ key, value: JSON.stringify({ id: `${key}-${cents}`, cents }) }));

for (const [way, fields, separated] of [
  ['single', {}],
  ['shared', { batch: { size: 7 } }],
  ['shared and single', { batch: true }, 'a-2'],
]) {
  withOperation(
    `a bulk redrive keeps a Kafka key's order among ${way} entries, and a slow key holds up no other`,
    store,
    async ({ client, op, letters, state }) => {
      const keys = way === 'single' ? ['slow', 'a', 'b'] : ['a', 'b', 'c'];
      await bridgeFor(client, { topic: await topicWith(keys.flatMap(updatesOf)), operation: op, ...fields });
      const entries = await parked(client, 18, { operation: op.name });
      if (separated) await letters.redrive(entries.find(({ key }) => key === separated).id).catch(() => undefined);
      await until(async () =>
        (await parked(client, 18, { operation: op.name })).every(
          ({ key, redrives, state }) => state === 'parked' && redrives === Number(key === separated),
        ),
      );
      Object.assign(state, { isUp: true, stored: [] });
      expect(await (await letters.redriveAll({ operation: op.name })).result()).toMatchObject({ succeeded: 18 });
      for (const key of keys)
        expect(state.stored.filter((id) => id.startsWith(key))).toEqual(
          [0, 1, 2, 3, 4, 5].map((number) => `${key}-${number}`),
        );
    },
  );
}

const upAtItsRedrive = (state) => ({
  retry: ONCE,
  autoRedrive: { every: 500, times: 1 },
  async run({ id, cents: number }) {
    if (state.calls.length <= 4) failing()();
    await delay(60 - 10 * number);
    (state.stored ??= []).push(id);
  },
});
withOperation(
  'so does the automatic redrive of a shared dead letter',
  upAtItsRedrive,
  async ({ client, op, state }) => {
    const records = [0, 2, 3, 5].map((number) => updatesOf('a')[number]);
    await bridgeFor(client, { topic: await topicWith(records), operation: op, batch: true });
    await until(() => state.stored?.length === 4);
    expect(state.stored).toEqual(['a-0', 'a-2', 'a-3', 'a-5']);
  },
);

test('and all those workflows replay', async () => expect(await unreplayable(await app())).toEqual([]));
