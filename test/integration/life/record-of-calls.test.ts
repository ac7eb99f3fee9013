// No key is changed, and nothing is given up, without proof that its calls did nothing.
import { on } from 'dogged';
import { until } from 'dogged/testing';
import { numbered, oneBatchOf } from '../../support/batches';
import { bridgeFor, topicWith } from '../../support/kafka';
import { dogged } from '../../support/processes';
import {
  attemptsMade,
  collect,
  failing,
  gate,
  operation,
  park,
  parked,
  rejectionOf,
  serve,
} from '../../support/temporal';
import { hasCaughtUp, waitsFor } from '../../support/waits';
import { answering, bug, declined, isPendingAfter, lostReply, ONCE, paid, pending } from '../../support/answers';

test.concurrent.each([
  ['a bug', bug, {}, {}, [0, 0]],
  ['a bug, by force', bug, {}, { force: true }, [0, 1]],
  ['a bug that reconcile has cleared', bug, { reconcile: () => undefined }, {}, [0, 1]],
  ['a bug behind which reconcile finds a charge', bug, { reconcile: () => ({ value: 'paid' }) }, {}, [0]],
  ['a decline', declined, {}, {}, [0, 1]],
])('a patch after %s', async (_title, first, fields, options, keys) => {
  const run = answering(first, paid);
  const op = operation({ run, retry: ONCE, ...fields });
  const { client, letters } = await serve([op]);
  const id = await park(client, op, { id: 'a' });
  expect(await letters.redrive(id, { patch: { cents: 5 }, ...options })).toMatchObject({ value: 'paid' });
  expect(run.keys()).toEqual(keys);
});

test.concurrent('a refusal of a patched input says nothing of the call before the patch', async () => {
  const run = answering(bug, failing('other parameters', { status: 400 }), paid);
  const op = operation({ run, retry: ONCE });
  const { client, letters } = await serve([op]);
  const id = await park(client, op, { id: 'a' });
  expect(await letters.preview(id, { patch: { cents: 5 } })).toMatchObject({ keepsIdempotencyKey: true });
  await rejectionOf(letters.redrive(id, { patch: { cents: 5 } }));
  await letters.redrive(id, { patch: { cents: 6 } });
  expect(run.keys()).toEqual([0, 0, 0]);
});

test.concurrent('an inner call with freshKey goes on under its latest key in the next outer attempt', async () => {
  const run = answering(declined, lostReply, paid);
  const inner = operation({
    key: undefined,
    run,
    freshKey: true,
    deadLetter: false,
    retry: { maxAttempts: 2, delay: 10 },
  });
  const outer = operation({ run: (order) => client.execute(inner, order).then(({ value }) => value) });
  const { client } = await serve([outer, inner]);
  expect([(await client.execute(outer, { id: 'a' })).value, run.keys()]).toEqual(['paid', [0, 1, 1]]);
});

test.concurrent.each([
  ['is parked', false],
  ['has been discarded', true],
])("a double click's lost reply is kept, though the other click %s", async (_title, isDiscarded) => {
  const slow = gate();
  const run = answering(() => slow.opened.then(lostReply), declined);
  const op = operation({ run, retry: ONCE });
  const { client, letters } = await serve([op]);
  const click = () => rejectionOf(client.execute(op, { id: 'a' }, { inline: 1 }));
  const first = click();
  await until(() => run.keys().length === 1);
  const { deadLetterId } = await click();
  if (isDiscarded) await letters.discard(deadLetterId);
  slow.open();
  await first;
  await until(async () => (await letters.get(deadLetterId)).outcomeUnknown, { everyMs: 200 });
  expect(await letters.get(deadLetterId)).toMatchObject({ reason: isDiscarded ? 'cancelled' : 'exhausted' });
  expect((await rejectionOf(letters.redrive(deadLetterId, { patch: { cents: 5 } }))).code).toBe('unsafe');
});

test.concurrent('reconcile is asked about an import before it is redriven', async () => {
  const run = jest.fn(paid);
  const op = operation({ run, reconcile: ({ id }) => (id === 'e0' ? { value: 'by the old system' } : undefined) });
  const { client, letters } = await serve([op]);
  await bridgeFor(client, { topic: await topicWith(numbered(2)), operation: op, backlog: true });
  const entries = await parked(client, 2, { inDoubt: true });
  expect(await (await letters.redriveAll(entries)).result()).toMatchObject({ succeeded: 2 });
  expect(run.mock.calls).toMatchObject([[{ id: 'e1' }, {}]]);
});

test.concurrent.each([
  ['a later attempt', 3],
  ['a redrive', 1],
])('a repeated failure webhook is not taken for %s', async (_title, maxAttempts) => {
  const run = answering(pending);
  const op = operation({ run, freshKey: true, retry: { maxAttempts, delay: 10 } });
  const { client, letters } = await serve([op]);
  const { id, result } = await client.start(op, { id: 'a' });
  const webhook = () => client.settle(op, 'a', { error: new Error('insufficient funds'), id: 'evt_1' });
  await isPendingAfter(client, id, run, 1).then(webhook);
  const ended = maxAttempts > 1 ? result() : result().catch(({ deadLetterId }) => letters.redrive(deadLetterId));
  await isPendingAfter(client, id, run, 2).then(webhook);
  await hasCaughtUp(client, id);
  await client.settle(op, 'a', { value: 'paid' });
  expect([(await ended).attempts.at(-1).error, run.keys()]).toEqual([undefined, [0, 1]]);
});

test.concurrent('"failed" in the wait after a lost reply ends the doubt', async () => {
  const run = answering(lostReply, paid);
  const op = operation({ run, freshKey: true, retry: { delay: '1h' } });
  const { client } = await serve([op]);
  const { id, result } = await client.start(op, { id: 'a' });
  await attemptsMade(client, id, 1);
  await client.settle(op, 'a', { error: new Error('insufficient funds') });
  await client.retryNow(id);
  expect([(await result()).value, run.keys()]).toEqual(['paid', [0, 1]]);
});

test.concurrent(
  '"failed" after a pending-timeout allows a fresh key, and during a redrive ends the doubt',
  async () => {
    const run = answering((_order, context) => context.pending({ timeout: 50 }), pending);
    const op = operation({ run, freshKey: true, retry: ONCE });
    const { client, letters } = await serve([op]);
    const id = await park(client, op, { id: 'a' });
    await client.settle(op, 'a', { error: new Error('insufficient funds'), id: 'evt_1' });
    await parked(client, 1, { inDoubt: false });
    const redrive = rejectionOf(letters.redrive(id));
    await isPendingAfter(client, `${op.name}/a`, run, 2);
    const idempotencyKey = run.used[1];
    await client.settle(op, 'a', { error: new Error('the account is closed'), id: 'evt_2', idempotencyKey });
    await redrive;
    expect([(await letters.get(id)).outcomeUnknown, run.keys()]).toEqual([false, [0, 1]]);
  },
);

test.concurrent('within reconcileLag the same key is called again, and a fallback waits', async () => {
  const [run, fallback] = [answering(lostReply), jest.fn()];
  const reconcile = jest.fn();
  const op = operation({ run, reconcile, reconcileLag: '1h', recover: [on(Error, fallback)] });
  const { client } = await serve([op]);
  const { id, result } = await client.start(op, { id: 'a' });
  await waitsFor(client, id, /reconcile/);
  reconcile.mockReturnValue({ value: 'found' });
  await client.retryNow(id);
  expect([(await result()).value, run.keys(), fallback.mock.calls]).toEqual(['found', [0, 0, 0], []]);
});

test.concurrent.each([
  ['single', false],
  ['shared', oneBatchOf(3)],
])('a discard of a %s entry asks reconcile, and resolves what it finds', async (_kind, batch) => {
  const outcomes = [];
  let isShown = false;
  const op = operation({
    run: lostReply,
    retry: ONCE,
    reconcile: ({ id }) => (isShown && id !== 'e2' ? { value: 'found' } : undefined),
    onOutcome: ({ key, status }) => status !== 'parked' && outcomes.push(`${key} ${status}`),
  });
  const { client, letters } = await serve([op]);
  await bridgeFor(client, { topic: await topicWith(numbered(3)), operation: op, batch });
  const [first, ...rest] = (await parked(client, 3)).sort((a, b) => a.key.localeCompare(b.key));
  isShown = true;
  expect(await rejectionOf(letters.discard(first.id))).toMatchObject({ message: expect.stringContaining('reconcile') });
  expect(await (await letters.discardAll(rest)).result()).toMatchObject({ succeeded: 1, skipped: 1 });
  await until(() => new Set(outcomes).size === 3);
  expect(new Set(outcomes)).toEqual(new Set(['e0 resolved', 'e1 resolved', 'e2 discarded']));
});

test.concurrent.each([
  ['single', false],
  ['shared', oneBatchOf(3)],
])('a bulk change leaves alone a %s entry in doubt or recovered, unless it is included', async (_kind, batch) => {
  class Refused extends Error {}
  let isMended = false;
  const answers = { e0: lostReply, e1: () => Promise.reject(new Refused()), e2: declined };
  const run = ({ id }) => isMended || answers[id]();
  const op = operation({ run, retry: ONCE, recover: [on(Refused, () => 'fallback')] });
  const { client, letters, taskQueue } = await serve([op]);
  await bridgeFor(client, { topic: await topicWith(numbered(3)), operation: op, batch });
  const [inDoubt, recovered] = (await parked(client, 3)).sort((a, b) => a.key.localeCompare(b.key));
  expect(await collect(letters.list({ inDoubt: true }))).toMatchObject([{ key: 'e0', inDoubt: true }]);
  expect((await letters.groups()).map((group) => group.inDoubt).sort()).toEqual([0, 0, 1]);
  isMended = true;

  const result = async (starting) => (await starting).result();
  expect(await result(letters.discardAll([inDoubt]))).toMatchObject({ skipped: 1, inDoubt: 1 });
  expect(await result(letters.redriveAll([recovered]))).toMatchObject({ skipped: 1, recovered: 1 });
  expect(await result(letters.redriveAll([recovered], { include: ['recovered'] }))).toMatchObject({ succeeded: 1 });
  await expect(letters.discardAll({}, { include: ['doubt'] })).rejects.toThrow(/include.*in-doubt/);

  const discard = (...args) => dogged(['dlq', 'discard', ...args, '--task-queue', taskQueue]).ended;
  expect(await discard(inDoubt.id)).toMatchObject({ stderr: expect.stringContaining('money may have moved') });
  expect((await discard('--in-doubt', '--include', 'in-doubt', '--yes')).stdout).toContain('1 succeeded');
  expect(await parked(client, 1)).toMatchObject([{ key: 'e2' }]);
});
