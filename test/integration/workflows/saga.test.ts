import { until } from 'dogged/testing';
import { z } from 'zod';
import {
  attemptsMade,
  failing,
  gate,
  operation,
  Order,
  parked,
  rejectionOf,
  serve,
  unique,
} from '../../support/temporal';
import { keepsLooking } from '../../support/waits';

const lostReply = failing('reset', { code: 'ECONNRESET' });
let serving;
const shops = [];

/** By a step's id: what happens after the saga's question about its end has lost its reply, and before it is asked again. */
const whileReplyIsLost = new Map();
const losingReplies = ({ info }) => ({
  inbound: {
    async execute(input, next) {
      const meanwhile = info.activityType === 'dogged.endOfStep' && whileReplyIsLost.get(input.args[0]);
      if (meanwhile) await next(input).then(meanwhile);
      return next(input);
    },
  },
});

/** Three steps, the first two with undos. `fields` are by step. */
function shop(fields = {}, chargeOptions = {}) {
  const calls = [];
  const define = (name, more = {}) => {
    const { run = () => name, ...rest } = fields[name] ?? {};
    return operation({
      retry: { maxAttempts: 1 },
      ...more,
      ...rest,
      run: (input, context) => (calls.push(input.value ? `${name} ${input.value}` : name), run(input, context)),
    });
  };
  const undo = { input: z.object({ input: Order, value: z.string() }), key: undefined };
  const ops = {
    reserve: define('reserve'),
    charge: define('charge'),
    ship: define('ship'),
    release: define('release', undo),
    refund: define('refund', undo),
  };
  shops.push(ops);
  const steps = [
    [ops.reserve.name, { undo: ops.release.name }],
    [ops.charge.name, { undo: ops.refund.name, ...chargeOptions }],
    [ops.ship.name],
  ];
  return async (otherSteps = (all) => all) => {
    serving ??= serve(shops.flatMap(Object.values), {
      workflowsPath: require.resolve('../../fixtures/checkout-workflows.js'),
      interceptors: { activity: [losingReplies] },
    });
    const app = await serving;
    const handle = await app.client.temporal.workflow.start('inSteps', {
      workflowId: unique('saga'),
      taskQueue: app.taskQueue,
      args: [otherSteps(steps), { id: 'a', cents: 900 }],
    });
    const letterOf = async (name) => (await parked(app.client, 1, { operation: ops[name].name }))[0].id;
    return { ...app, ...ops, calls, handle, letterOf };
  };
}

function scenario(title, start, play) {
  test.concurrent(title, () => play(start));
}

scenario(
  'a failed step is closed, and the others are undone last first; an undo that fails is parked',
  shop({ ship: { run: failing() }, refund: { run: failing() } }),
  async (start) => {
    const { calls, handle, letters, ship, letterOf } = await start();
    expect((await rejectionOf(handle.result())).cause.type).toBe('OperationFailed');
    expect(calls).toEqual(['reserve', 'charge', 'ship', 'refund charge', 'release reserve']);
    expect(await letters.get(`dlq/${ship.name}/a`)).toMatchObject({
      state: 'discarded',
      audit: [{}, { by: 'its saga' }],
    });
    expect((await letters.get(await letterOf('refund'))).parent).toBeUndefined();
    const summaries = (await handle.fetchHistory()).events.flatMap((event) =>
      event.startChildWorkflowExecutionInitiatedEventAttributes
        ? String(Buffer.from(event.userMetadata.summary.data))
        : [],
    );
    expect(summaries.map((text) => /Step \d|Undo/.exec(text)[0])).toEqual([
      'Step 1',
      'Step 2',
      'Step 3',
      'Undo',
      'Undo',
    ]);
  },
);

scenario("the body's own error undoes the steps, and fails the workflow", shop(), async (start) => {
  const { calls, handle } = await start(([reserve]) => [reserve, [null]]);
  expect([(await rejectionOf(handle.result())).cause.message, calls]).toEqual([
    expect.stringContaining('field'),
    ['reserve', 'release reserve'],
  ]);
});

const charging = gate();
scenario(
  'on a cancel the call under way finishes, and is undone',
  shop({ charge: { run: () => charging.opened } }),
  async (start) => {
    const { calls, handle } = await start();
    await until(() => calls.includes('charge'));
    await handle.cancel().then(() => keepsLooking(handle));
    charging.open('late');
    await rejectionOf(handle.result());
    expect([calls, (await handle.describe()).status.name]).toEqual([
      ['reserve', 'charge', 'refund late', 'release reserve'],
      'CANCELLED',
    ]);
  },
);

for (const [who, say, undone] of [
  [
    'settle',
    ({ client, charge }) => client.settle(charge, 'a', { value: 'found' }),
    ['refund found', 'release reserve'],
  ],
  ["settle's error", ({ client, charge }) => client.settle(charge, 'a', { error: 'declined' }), ['release reserve']],
  ['a discard', ({ letters }, id) => letters.discard(id), ['release reserve']],
]) {
  scenario(
    `a step in doubt holds the saga until ${who} says what happened`,
    shop({ charge: { run: lostReply } }),
    async (start) => {
      const saga = await start();
      const id = await saga.letterOf('charge');
      await keepsLooking(saga.handle);
      expect(saga.calls).toEqual(['reserve', 'charge']);
      await say(saga, id);
      await rejectionOf(saga.handle.result());
      expect(saga.calls.slice(2)).toEqual(undone);
    },
  );
}

const reconcile = jest
  .fn(() => ({ value: 'found' }))
  .mockImplementationOnce(failing())
  .mockImplementationOnce(failing());
scenario('or until reconcile does', shop({ charge: { run: lostReply, reconcile } }), async (start) => {
  const { calls, handle } = await start();
  await rejectionOf(handle.result());
  expect(calls).toEqual(['reserve', 'charge', 'refund found', 'release reserve']);
});

for (const [how, act, ending, calls] of [
  ['a redrive', (letters, id) => letters.redrive(id), 'ship', ['reserve', 'charge', 'charge', 'ship']],
  ['resolve', (letters, id) => letters.resolve(id, { value: 'by phone' }), 'ship', ['reserve', 'charge', 'ship']],
  ['a discard', (letters, id) => letters.discard(id), 'OperationFailed', ['reserve', 'charge', 'release reserve']],
]) {
  const run = jest.fn(() => 'paid').mockImplementationOnce(failing());
  scenario(
    `with whenParked: 'wait', ${how} ends the wait`,
    shop({ charge: { run } }, { whenParked: 'wait' }),
    async (start) => {
      const saga = await start();
      await act(saga.letters, await saga.letterOf('charge'));
      expect([await saga.handle.result().catch(({ cause }) => cause.type), saga.calls]).toEqual([ending, calls]);
    },
  );
}

const refunded = jest.fn();
scenario(
  'the undo of a step that a person has patched is given the patched input',
  shop(
    {
      charge: { run: ({ cents }) => (cents === 400 ? 'paid' : failing()()) },
      ship: { run: failing() },
      refund: { run: refunded },
    },
    { whenParked: 'wait' },
  ),
  async (start) => {
    const { letters, letterOf, handle } = await start();
    await letters.redrive(await letterOf('charge'), { patch: { cents: 400 } });
    await rejectionOf(handle.result());
    expect(refunded.mock.calls.map(([undone]) => undone)).toEqual([{ input: { id: 'a', cents: 400 }, value: 'paid' }]);
  },
);

const cutOff = gate();
for (const [what, charge, act] of [
  ['is in doubt and never parked', { run: lostReply, deadLetter: false }, () => undefined],
  [
    'is terminated during its call',
    { run: () => cutOff.opened },
    ({ client, charge: { name } }) => client.temporal.workflow.getHandle(`${name}/a`).terminate().then(cutOff.open),
  ],
]) {
  scenario(`a step that ${what} holds the saga, and is undone if it did act`, shop({ charge }), async (start) => {
    const saga = await start();
    await until(() => saga.calls.includes('charge')).then(() => act(saga));
    await saga.letters.resolve(await saga.letterOf('charge'), { value: 'found' });
    await rejectionOf(saga.handle.result());
    expect(saga.calls).toEqual(['reserve', 'charge', 'refund found', 'release reserve']);
  });
}

const [terminated, refundedEarly] = [gate(), jest.fn()];
scenario(
  'a terminated step that is patched and redriven before the saga hears of it is undone as it ran',
  shop({
    charge: { run: ({ cents }) => (cents === 400 ? 'paid' : terminated.opened) },
    refund: { run: refundedEarly },
  }),
  async (start) => {
    const { client, letters, charge, calls, handle } = await start();
    const id = `${charge.name}/a`;
    whileReplyIsLost.set(id, () => letters.redrive(`dlq/${id}`, { patch: { cents: 400 }, force: true }));
    await until(() => calls.includes('charge'));
    await client.temporal.workflow.getHandle(id).terminate().then(terminated.open);
    await rejectionOf(handle.result());
    expect(refundedEarly.mock.calls.map(([undone]) => undone)).toEqual([
      { input: { id: 'a', cents: 400 }, value: 'paid' },
    ]);
  },
);

scenario(
  'on a cancel, a step that waits for its next attempt makes no more',
  shop({ charge: { run: failing(), retry: { maxAttempts: 3, delay: '1h' } } }),
  async (start) => {
    const { client, charge, calls, handle, letters } = await start();
    await attemptsMade(client, `${charge.name}/a`, 1);
    await handle.cancel();
    await rejectionOf(handle.result());
    expect([calls, await letters.get(`dlq/${charge.name}/a`)]).toMatchObject([
      ['reserve', 'charge', 'release reserve'],
      { state: 'discarded', reason: 'cancelled' },
    ]);
  },
);

scenario(
  'but one in doubt goes on, to find out, and is undone',
  shop({
    charge: {
      run: (_order, { attempt }) => (attempt > 1 ? 'found' : lostReply()),
      retry: { maxAttempts: 3, delay: '1h' },
    },
  }),
  async (start) => {
    const { client, charge, calls, handle } = await start();
    await attemptsMade(client, `${charge.name}/a`, 1);
    await handle.cancel().then(() => keepsLooking(handle));
    await client.retryNow(`${charge.name}/a`);
    await rejectionOf(handle.result());
    expect(calls).toEqual(['reserve', 'charge', 'charge', 'refund found', 'release reserve']);
  },
);

scenario('two sagas of one order undo each step once', shop({ ship: { run: failing() } }), async (start) => {
  const sagas = await Promise.all([start(), start()]);
  for (const { handle } of sagas) await rejectionOf(handle.result());
  expect(sagas[0].calls.toSorted()).toEqual(['charge', 'refund charge', 'release reserve', 'reserve', 'ship']);
});

scenario('a later saga does not go on from a step that has been undone', shop(), async (start) => {
  await rejectionOf((await start(([, charge]) => [charge, [null]])).handle.result());
  const { calls, handle } = await start(([, charge, ship]) => [charge, ship]);
  expect([(await rejectionOf(handle.result())).cause.message, calls]).toEqual([
    expect.stringContaining('already run and been undone'),
    ['charge', 'refund charge'],
  ]);
});

scenario(
  'an undo whose own key is taken by other content is parked, and does not run under another',
  shop({ refund: { key: ({ input }) => input.id }, ship: { run: failing() } }),
  async (start) => {
    const { calls, handle, letters, letterOf } = await start(([[reserve], charge, ship]) => [
      [reserve, charge[1]],
      charge,
      ship,
    ]);
    await rejectionOf(handle.result());
    expect([calls.slice(3), (await letters.get(await letterOf('refund'))).reason]).toEqual([
      ['refund charge'],
      'conflict',
    ]);
  },
);
