import { randomBytes } from 'node:crypto';
import { on } from 'dogged';
import { until } from 'dogged/testing';
import { z } from 'zod';
import {
  attemptsMade,
  collect,
  failing,
  gate,
  operation,
  Order,
  park,
  parked,
  rejectionOf,
  serve,
  unique,
} from '../../support/temporal';
import { keepsLooking } from '../../support/waits';

const lostReply = failing('reset', { code: 'ECONNRESET' });
const declined = failing('declined', { status: 402 });
/** Long enough for three steps on a machine that is busy with all the other tests. */
const TIMEOUT_MS = 40_000;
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
  return async (otherSteps = (all) => all, { type = 'inSteps', order = { id: 'a', cents: 900 }, ...options } = {}) => {
    serving ??= serve(shops.flatMap(Object.values), {
      workflowsPath: require.resolve('../../fixtures/checkout-workflows.js'),
      interceptors: { activity: [losingReplies] },
    });
    const app = await serving;
    const handle = await app.client.temporal.workflow.start(type, {
      ...options,
      workflowId: unique('saga'),
      taskQueue: app.taskQueue,
      args: [otherSteps(steps), order],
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
  const { calls, handle } = await start(([reserve]) => [reserve, ['refuse']]);
  expect([(await rejectionOf(handle.result())).cause.message, calls]).toEqual([
    expect.stringContaining('out of stock'),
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
  await rejectionOf((await start(([, charge]) => [charge, ['refuse']])).handle.result());
  const { calls, handle } = await start(([, charge, ship]) => [charge, ship]);
  expect([(await rejectionOf(handle.result())).cause.message, calls]).toEqual([
    expect.stringContaining('already run and been undone'),
    ['charge', 'refund charge'],
  ]);
});

const byOrder = { key: ({ input }) => input.id };
scenario(
  'an undo whose own key someone has used by hand, with other content, is parked and does not run under another',
  shop({ refund: byOrder, ship: { run: failing() } }),
  async (start) => {
    const { client, refund, handle: first } = await start(() => [['refuse']]);
    await Promise.all([rejectionOf(first.result()), client.execute(refund, { input: { id: 'a' }, value: 'by hand' })]);
    const { calls, handle, letters, letterOf } = await start(([, charge, ship]) => [charge, ship]);
    await rejectionOf(handle.result());
    expect([calls, (await letters.get(await letterOf('refund'))).reason]).toEqual([
      ['refund by hand', 'charge', 'ship'],
      'conflict',
    ]);
  },
);

let receipts = 0;
scenario(
  "an order's second checkout is undone too, though its undos are keyed by the order",
  shop({ charge: { run: () => `receipt-${++receipts}` }, refund: byOrder, release: byOrder }),
  async (start) => {
    const checkout = (key) =>
      start(([reserve, charge]) => [
        ...[reserve, charge].map(([name, options]) => [name, { ...options, key }]),
        ['refuse'],
      ]);
    await rejectionOf((await checkout('a-1')).handle.result());
    const { client, calls, handle, refund } = await checkout('a-2');
    await rejectionOf(handle.result());
    expect(calls.filter((call) => call.includes(' '))).toEqual([
      'refund receipt-1',
      'release reserve',
      'refund receipt-2',
      'release reserve',
    ]);
    expect((await client.status(`${refund.name}/a`)).state).toBe('succeeded');
  },
);

for (const type of ['inSteps', 'inStepsOrSorry']) {
  scenario(`a bug in the body of ${type} undoes nothing, and its task waits for a deploy`, shop(), async (start) => {
    const { calls, handle } = await start(([, charge]) => [charge, [null]], { type });
    const failed = await until(async () =>
      (await handle.fetchHistory()).events.find((event) => event.workflowTaskFailedEventAttributes),
    );
    expect([
      failed.workflowTaskFailedEventAttributes.failure.message,
      (await handle.describe()).status.name,
      calls,
    ]).toEqual([expect.stringContaining("reading 'field'"), 'RUNNING', ['charge']]);
    await handle.terminate();
  });
}

const refundedJoined = jest.fn();
scenario(
  'a saga that joins a run which was redriven with a patch refunds what was charged',
  shop({ charge: { run: ({ cents }) => (cents === 400 ? 'paid' : failing()()) }, refund: { run: refundedJoined } }),
  async (start) => {
    const { client, letters, charge, handle: first } = await start(() => [['refuse']]);
    await rejectionOf(first.result());
    await letters.redrive(await park(client, charge, { id: 'a', cents: 900 }), { patch: { cents: 400 } });
    await rejectionOf((await start(([, step]) => [step, ['refuse']])).handle.result());
    expect(refundedJoined.mock.calls.map(([undone]) => undone)).toEqual([
      { input: { id: 'a', cents: 400 }, value: 'paid' },
    ]);
  },
);

const refundedSecondCard = jest.fn();
scenario(
  'a parked step that a second card takes over goes on as that run, and is undone as it ran',
  shop(
    {
      charge: { run: ({ cents }) => (cents === 400 ? 'paid' : declined()) },
      ship: { run: failing() },
      refund: { run: refundedSecondCard },
    },
    { whenParked: 'wait' },
  ),
  async (start) => {
    const { client, charge, letterOf, handle, calls } = await start();
    await letterOf('charge');
    await client.start(charge, { id: 'a', cents: 400 }, { replace: 'unless-done' });
    await rejectionOf(handle.result());
    expect(calls).toEqual(['reserve', 'charge', 'charge', 'ship', 'refund paid', 'release reserve']);
    expect(refundedSecondCard.mock.calls[0][0].input.cents).toBe(400);
  },
);

scenario(
  'the undo of a step that ended with its fallback is parked unrun, and only a person redrives it',
  shop({ charge: { run: declined, recover: [on(Error, () => 'placeholder')] }, ship: { run: failing() } }),
  async (start) => {
    const { calls, handle, letters, letterOf, refund } = await start();
    await rejectionOf(handle.result());
    const id = await letterOf('refund');
    expect([calls, await letters.get(id)]).toMatchObject([
      ['reserve', 'charge', 'ship', 'release reserve'],
      { reason: 'step-recovered', input: { value: 'placeholder' } },
    ]);
    expect(await (await letters.redriveAll({ operation: refund.name })).result()).toMatchObject({ skipped: 1 });
    await letters.redrive(id);
    expect(calls.at(-1)).toBe('refund placeholder');
  },
);

scenario(
  "at its workflow's timeout a saga is undone, and a step that waits makes no more calls",
  shop({ ship: { run: failing(), retry: { maxAttempts: 3, delay: '1h' } } }),
  async (start) => {
    const { calls, handle, letters, client, charge, ship } = await start(undefined, {
      workflowExecutionTimeout: TIMEOUT_MS,
    });
    const listed = await until(async () => {
      const names = (await collect(client.runs())).map((run) => run.operation);
      return names.includes(ship.name) && names;
    });
    expect(listed).not.toContain('dogged.saga-guard');
    await until(() => calls.includes('release reserve'), { timeoutMs: 120_000 });
    expect([calls, (await handle.describe()).status.name, (await letters.get(`dlq/${ship.name}/a`)).state]).toEqual([
      ['reserve', 'charge', 'ship', 'refund charge', 'release reserve'],
      'TIMED_OUT',
      'discarded',
    ]);
    expect((await client.history(charge, 'a')).parent.events.filter(({ type }) => type === 'undo')).toHaveLength(2);
  },
);

scenario('a saga that ends within its timeout is not undone, and leaves nothing running', shop(), async (start) => {
  const { calls, handle, client } = await start(undefined, { workflowExecutionTimeout: '1h' });
  await handle.result();
  const [guard] = (await handle.fetchHistory()).events.flatMap(
    (event) => event.childWorkflowExecutionStartedEventAttributes ?? [],
  );
  await client.temporal.workflow.result(guard.workflowExecution.workflowId);
  expect([guard.workflowType.name, calls]).toEqual(['dogged.saga-guard', ['reserve', 'charge', 'ship']]);
});

for (const [kilobytes, expected] of [
  [600, 'runs'],
  [900, 'is parked'],
]) {
  const text = randomBytes(kilobytes * 500).toString('hex');
  const anyInput = { input: z.any() };
  const refund = jest.fn();
  scenario(
    `the undo of a step whose input and value are ${kilobytes} KB each ${expected}`,
    shop({
      charge: { ...anyInput, run: () => text },
      refund: { ...anyInput, run: ({ input, value }) => void refund(input.text + value === text + text) },
    }),
    async (start) => {
      const { handle, letters, letterOf } = await start(([, charge]) => [charge, ['refuse']], {
        order: { id: 'a', text },
      });
      await rejectionOf(handle.result());
      if (expected === 'runs') return expect(refund.mock.calls).toEqual([[true]]);
      const { reason, error } = await letters.get(await letterOf('refund'));
      expect([reason, error.message]).toEqual([
        'invalid-input',
        expect.stringMatching(/too large.*\/a has the step's input/),
      ]);
    },
  );
}
