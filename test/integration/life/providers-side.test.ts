// What `reconcile` and `settle` can say of a call, and what a pending run hands to its caller.
import { on, startConsole } from 'dogged';
import { simulate, until } from 'dogged/testing';
import Stripe from 'stripe';
import { answering, declined, isPendingAfter, lostReply, ONCE, paid, pending } from '../../support/answers';
import { batched, batchesEnded, numbered } from '../../support/batches';
import { stopAtEnd } from '../../support/cleanup';
import { listen } from '../../support/http';
import { dogged } from '../../support/processes';
import { gate, operation, park, parked, serve } from '../../support/temporal';
import { hasCaughtUp } from '../../support/waits';

const noFunds = () => ({ error: Object.assign(new Error('insufficient funds'), { retryable: false }) });

test.concurrent.each([
  ['before a retry', {}, {}],
  ['after the last attempt', { retry: ONCE, recover: [on(Error, () => 'fallback')] }, {}],
  ['after an inline attempt', { retry: ONCE }, { inline: 1 }],
  ['after a fast start', { retry: ONCE, fastStart: true }, {}],
])('a debit that reconcile finds pending %s is waited for, and not made again', async (_when, fields, options) => {
  const run = answering(lostReply, paid);
  const op = operation({ run, reconcile: pending, ...fields });
  const { client } = await serve([op]);
  const { id, result } = await client.start(op, { id: 'a' }, options);
  await isPendingAfter(client, id, run, 1);
  await client.settle(op, 'a', { value: 'the first debit' });
  expect([(await result()).value, run.keys()]).toEqual(['the first debit', [0]]);
});

test.concurrent(
  'a redrive of such a debit is pending, though its key is forgotten, and a patch is refused',
  async () => {
    const [run, reconcile] = [answering(lostReply, paid), jest.fn()];
    const op = operation({ run, reconcile, retry: ONCE, keyLifetime: 1 });
    const { client, letters } = await serve([op]);
    const id = await park(client, op, { id: 'a' });
    reconcile.mockImplementation(pending);
    await expect(letters.redrive(id, { patch: { cents: 1 } })).rejects.toThrow('has yet to answer');
    const redrive = letters.redrive(id);
    await isPendingAfter(client, `${op.name}/a`, run, 1);
    await client.settle(op, 'a', { value: 'the first debit' });
    expect([(await redrive).value, run.keys()]).toEqual(['the first debit', [0]]);
  },
);

test.concurrent('an event of a batch that reconcile finds pending leaves for a run of its own', async () => {
  const run = answering(lostReply, paid);
  const { client, op } = await batched({ run, reconcile: pending }, numbered(1));
  await isPendingAfter(client, `${op.name}/e0`, run, 1);
  await client.settle(op, 'e0', { value: 'the first debit' });
  expect(run.keys()).toEqual([0]);
});

/** The first attempt at a batch does all its work, and is lost before it has reported that, once `when` resolves. */
function losingFirstAttempt(when) {
  let isLost = false;
  const intercept = ({ info }) => ({
    inbound: {
      async execute(input, next) {
        const result = await next(input);
        if (info.activityType !== 'dogged.attemptBatch' || isLost) return result;
        isLost = true;
        await when;
        throw new Error('lost');
      },
    },
  });
  return { interceptors: { activity: [intercept] } };
}

test.concurrent.each([
  ['is pending', undefined, 0],
  ['has been parked', Object.assign(new Error('declined'), { retryable: false }), 1],
])(
  'a batch whose worker is lost as an event leaves it lets go of that event, whose run %s',
  async (_how, error, count) => {
    const [run, lost] = [answering(pending, paid), gate()];
    const app = await batched({ run }, numbered(1), {}, losingFirstAttempt(lost.opened));
    const { client, op } = app;
    await isPendingAfter(client, `${op.name}/e0`, run, 1);
    if (error) await client.settle(op, 'e0', { error }).then(() => parked(client, 1));
    lost.open();
    const [{ workflowId }] = await batchesEnded(app);
    expect(await client.temporal.workflow.result(workflowId)).toMatchObject({ succeeded: 1, failed: 0 });
    expect(run.keys()).toEqual([0]);
    await parked(client, count);
  },
);

test("reconcile's error is the attempt's own, at once, and the policy decides what follows", async () => {
  const fields = { reconcileLag: '1h', freshKey: true };
  const [final, retried, polled] = [
    answering(lostReply, paid),
    answering(lostReply, paid),
    answering((_order, context) => context.pending({ timeout: '3d', poll: '1h' })),
  ];
  expect(await simulate(operation({ ...fields, run: final, reconcile: noFunds }), { id: 'a' })).toMatchObject({
    reason: 'non-retryable',
    error: { message: 'insufficient funds' },
    inDoubt: false,
  });
  const { waits } = await simulate(operation({ ...fields, run: retried, reconcile: () => ({ error: 'try later' }) }), {
    id: 'a',
  });
  expect([final.keys(), retried.keys(), Math.max(...waits)]).toEqual([[0], [0, 1], 10]);
  expect(await simulate(operation({ run: polled, reconcile: noFunds }), { id: 'a' })).toMatchObject({
    waits: [3_600_000],
    inDoubt: false,
  });
});

test('an error that may be an earlier refusal under the same key frees nothing until reconcileLag has passed', async () => {
  const fields = { retry: { maxAttempts: 2, delay: 10 }, reconcileLag: '1h', recover: [on(Error, () => 'fallback')] };
  const { waits } = await simulate(operation({ ...fields, run: answering(declined, lostReply), reconcile: noFunds }), {
    id: 'a',
  });
  expect(waits.at(-1)).toBeGreaterThan(3_500_000);
});

test("a poll may change the run's timeout, which still counts from when it became pending", async () => {
  const waiting = (timeout) => (_order, context) => context.pending({ timeout, poll: '1d', data: timeout });
  const ended = await simulate(operation({ run: waiting('1h'), reconcile: waiting('3d') }), { id: 'a' });
  const days = ended.waits.reduce((sum, waitMs) => sum + waitMs) / 86_400_000;
  expect([ended.reason, ended.pending, days]).toEqual(['pending-timeout', { data: '3d' }, expect.closeTo(3, 3)]);
});

test.concurrent("card 1's late failure does not fail card 2, whether or not it names its call", async () => {
  const [run, reconcile] = [answering(declined, pending), jest.fn()];
  const op = operation({ run, reconcile, freshKey: true });
  const { client } = await serve([op]);
  const { id } = await client.start(op, { id: 'a' });
  await isPendingAfter(client, id, run, 2);
  await client.settle(op, 'a', { error: 'late, and named', idempotencyKey: run.used[0] });
  await hasCaughtUp(client, id);
  expect(reconcile).not.toHaveBeenCalled();
  await client.settle(op, 'a', { error: 'late, and not named' });
  await until(() => reconcile.mock.calls.length > 0);
  await isPendingAfter(client, id, run, 2);
  await client.settle(op, 'a', { error: "card 2's own", idempotencyKey: run.used[1] });
  await isPendingAfter(client, id, run, 3);
  const heard = (await client.history(op, 'a')).events.filter(({ type }) => type === 'settled');
  expect([run.keys(), heard.length]).toEqual([[0, 1, 2], 3]);
});

test.concurrent('an error that names no call ends no doubt of a dead letter that has used two keys', async () => {
  const run = answering(declined, lostReply);
  const op = operation({ run, freshKey: true, retry: { maxAttempts: 2, delay: 10 } });
  const { client, letters } = await serve([op]);
  const id = await park(client, op, { id: 'a' });
  await client.settle(op, 'a', { error: 'one of them failed' });
  expect(await letters.get(id)).toMatchObject({ inDoubt: true, audit: [{}, { action: 'settle' }] });
  await client.settle(op, 'a', { error: 'the second failed', idempotencyKey: run.used[1] });
  await parked(client, 1, { inDoubt: false });
});

test.each([{}, { maxNetworkRetries: 0 }])(
  "a 429 that Stripe's SDK met as it repeated a call is a doubt, with %j",
  async (settings) => {
    const keys = [];
    const url = await listen((request, response) => {
      if (keys.push(request.headers['idempotency-key']) === 1) return response.destroy();
      return response.writeHead(429, { 'content-type': 'application/json' }).end('{"error":{"message":"too many"}}');
    });
    const stripe = new Stripe('sk_test', { host: '127.0.0.1', port: new URL(url).port, protocol: 'http', ...settings });
    const op = operation({
      freshKey: true,
      retry: { maxAttempts: 2, delay: '2d' },
      run: (_order, { idempotencyKey }) =>
        stripe.paymentIntents.create({ amount: 1, currency: 'eur' }, { idempotencyKey }),
    });
    expect([await simulate(op, { id: 'a' }), keys]).toMatchObject([
      { reason: 'key-expired', inDoubt: true },
      [keys[0], keys[0]],
    ]);
  },
);

test.concurrent("a pending run's data reaches its caller, and no log, console, history or dead letter", async () => {
  const data = { clientSecret: 'pi_1_secret_xyz', at: new Date(0) };
  const op = operation({
    run: ({ id }, context) => (id === 'paid' ? 'paid' : context.pending({ timeout: '1h', data })),
  });
  const { client, letters, logs, taskQueue } = await serve([op]);
  expect(await client.execute(op, { id: 'paid' }, { until: 'pending' })).toMatchObject({ status: 'succeeded' });
  expect(await client.execute(op.name, { id: 'a' }, { until: 'pending' })).toEqual({ status: 'pending', data });
  expect((await client.status(`${op.name}/a`)).pending).toEqual({ data, until: expect.stringMatching(/^20/) });
  const { stdout } = await dogged([
    'start',
    op.name,
    '--input',
    '{"id":"a"}',
    '--until',
    'pending',
    '--task-queue',
    taskQueue,
  ]).ended;
  expect(stdout).toContain(data.clientSecret);
  const { url } = stopAtEnd(await startConsole({ client, port: 0 }));
  const inConsole = await (await fetch(`${url}/api/run?id=${op.name}/a`)).json();
  expect(inConsole.state).toBe('pending');
  const shown = [inConsole, await client.history(op, 'a')];
  await client.cancel(`${op.name}/a`);
  shown.push(await letters.get((await parked(client, 1))[0].id));
  expect(JSON.stringify([shown, logs])).not.toContain('secret_xyz');
  await expect(client.execute(op, { id: 'b' }, { until: 'paid' })).rejects.toThrow(
    'until is "paid"; it must be \'pending\'',
  );
});

test('data that is too large parks the run in doubt, and is not quoted', async () => {
  const op = operation({ run: (_order, context) => context.pending({ timeout: '1h', data: 'secret'.repeat(3000) }) });
  const { inDoubt, error } = await simulate(op, { id: 'a' });
  expect([inDoubt, error.message]).toEqual([
    true,
    "pending's data is too large: 18002 bytes as JSON; the limit is 16384",
  ]);
});
