// A command that resolves takes effect, whichever workflow has the key, and no ending is told before it is final.
import { on } from 'dogged';
import { until } from 'dogged/testing';
import { batched, numbered, oneBatchOf } from '../../support/batches';
import { bridgeFor, topicWith } from '../../support/kafka';
import { failing, gate, operation, park, parked, rejectionOf, serve } from '../../support/temporal';
import { hasCaughtUp, hasPassed, waitsFor } from '../../support/waits';

const ONCE = { maxAttempts: 1 };
const declined = failing('declined', { status: 402 });
const GENTLY = { everyMs: 200 };

/** An operation that fails once, and whose hooks are heard. `held` names the call that waits for `goOn`. */
async function heldIn(held, fields = {}) {
  const [reached, mayGoOn] = [gate(), gate()];
  const hold = (name) => held === name && (reached.open(), mayGoOn.opened);
  const outcomes = new Map();
  const run = jest.fn(async () => (await hold('run'), declined()));
  const op = operation({
    run,
    retry: ONCE,
    onParked: () => hold('onParked'),
    onOutcome: ({ id, status }) => outcomes.set(id, status),
    ...fields,
  });
  const app = await serve([op]);
  const { id, result } = await app.client.start(op, { id: 'a' });
  await reached.opened;
  const told = (last) => until(() => [...outcomes.values()].at(-1) === last && [...outcomes.values()]);
  const letterIs = (state) =>
    until(() => app.letters.get(`dlq/${id}`).then((letter) => letter.state === state && letter), GENTLY);
  return { ...app, op, id, run, told, letterIs, ended: result().catch((error) => error), goOn: mayGoOn.open };
}

const hasBeenSignalled = (client, id) =>
  until(async () => {
    const { events } = await client.temporal.workflow.getHandle(id).fetchHistory();
    return events.some((event) => event.workflowExecutionSignaledEventAttributes?.signalName === 'settle');
  }, GENTLY);

test.concurrent('a cancel with discard, while the run is being parked, closes its dead letter', async () => {
  const { client, id, goOn, letterIs, told } = await heldIn('onParked', { autoRedrive: { every: '1h', times: 1 } });
  await client.cancel(id, { by: 'support', discard: true }).then(goOn);
  expect((await letterIs('discarded')).audit.at(-1)).toMatchObject({ action: 'discard', by: 'support' });
  expect(await told('discarded')).toEqual(['parked', 'discarded']);
});

test.concurrent('"paid", while the run is being parked, resolves its dead letter', async () => {
  const { client, op, id, run, goOn, letterIs, told } = await heldIn('onParked');
  await Promise.all([client.settle(op, 'a', { value: 'paid' }), hasBeenSignalled(client, id).then(goOn)]);
  await letterIs('resolved');
  expect([await told('resolved'), run.mock.calls.length]).toEqual([['parked', 'resolved'], 1]);
});

test.concurrent('a webhook that meets the closing run does not park a discarded entry anew', async () => {
  const { client, letters, op, id, goOn, ended, told } = await heldIn('onParked');
  await letters.discard(`dlq/${id}`, { by: 'finance' });
  await Promise.all([client.settle(op, 'a', { error: new Error('late') }), hasBeenSignalled(client, id).then(goOn)]);
  await ended;
  expect(await letters.get(`dlq/${id}`)).toMatchObject({ state: 'discarded', audit: [{}, { by: 'finance' }] });
  expect(await told('discarded')).toEqual(['parked', 'discarded']);
});

test.concurrent("a signal that meets a fast start's only attempt changes nothing of its success", async () => {
  const [fallback, outcomes] = [jest.fn(), new Map()];
  const run = jest.fn(() => client.retryNow(`${op.name}/a`).then(() => 'paid'));
  const onOutcome = ({ id, status }) => outcomes.set(id, status);
  const op = operation({ run, retry: ONCE, fastStart: true, recover: [on(Error, fallback)], onOutcome });
  const { client } = await serve([op]);
  expect(await client.execute(op, { id: 'a' })).toMatchObject({ status: 'succeeded' });
  await until(() => outcomes.size > 0);
  expect([[...outcomes.values()], fallback.mock.calls]).toEqual([['succeeded'], []]);
});

test.concurrent("a cancel that meets a fast start's lost reply leaves the doubt among its attempts", async () => {
  const lost = failing('no reply', { outcome: 'unknown' });
  const run = jest.fn(() => client.cancel(`${op.name}/a`).then(lost));
  const op = operation({ run, retry: ONCE, fastStart: true, deadLetter: false });
  const { client } = await serve([op]);
  const { reason, attempts } = await rejectionOf(client.execute(op, { id: 'a' }));
  expect([reason, attempts, run.mock.calls.length]).toMatchObject(['cancelled', [{ outcome: 'unknown' }], 1]);
});

test.concurrent.each([
  ['a cancel', ({ client, id }) => client.cancel(id), { reason: 'cancelled' }],
  ['"paid"', ({ client, op }) => client.settle(op, 'a', { value: 'paid' }), { status: 'succeeded', value: 'paid' }],
])('%s during the last attempt stops the fallback', async (_title, command, expected) => {
  const fallback = jest.fn();
  const app = await heldIn('run', { recover: [on(Error, fallback)] });
  await command(app).then(app.goOn);
  expect([await app.ended, fallback.mock.calls]).toMatchObject([expected, []]);
});

test.concurrent.each([
  ['single', false],
  ['shared', oneBatchOf(2)],
])(
  'a cancel of a key with a %s dead letter ends its automatic redrives, which retryNow hurries',
  async (_kind, batch) => {
    const run = jest.fn(declined);
    const fields = { run, retry: ONCE, autoRedrive: { every: '1h', times: 5 } };
    const { client, letters, op } = await batched(fields, numbered(2), { batch });
    const { id } = (await parked(client, 2)).find(({ key }) => key === 'e0');
    await client.retryNow(`${op.name}/e0`);
    await until(async () => (await letters.get(id)).audit[1]?.outcome, GENTLY);
    await client.cancel(`${op.name}/e0`, { by: 'the customer' });
    expect(await parked(client, 1, { reason: 'cancelled' })).toMatchObject([{ id }]);
    expect((await letters.get(id)).audit.at(-1)).toMatchObject({ action: 'cancel', by: 'the customer' });
    await expect(client.retryNow(`${op.name}/e0`)).rejects.toMatchObject({ name: 'RunNotFoundError' });
    expect(run).toHaveBeenCalledTimes(3);
  },
);

test.concurrent('a retryNow and a cancel that follow a replacement reach the run that takes its place', async () => {
  const op = operation({ run: ({ cents }) => cents });
  const { client, worker, taskQueue, letters } = await serve([op]);
  for (const key of 'ab') await waitsFor(client, (await client.start(op, { id: key }, { delay: '1h' })).id, /start/);
  await worker.stop();
  const replace = (id) => client.start(op, { id, cents: 5 }, { delay: '1h', replace: true });
  const [hurried, cancelled] = [await replace('a'), await replace('b')];
  await client.retryNow(hurried.id);
  await client.cancel(cancelled.id, { by: 'support', discard: true });
  await serve([op], { taskQueue });
  expect((await hurried.result()).value).toBe(5);
  const { deadLetterId } = await rejectionOf(cancelled.result());
  await until(async () => (await letters.get(deadLetterId)).state === 'discarded', GENTLY);
  expect(await letters.get(deadLetterId)).toMatchObject({ input: { cents: 5 }, audit: [{}, { by: 'support' }] });
});

test.concurrent('with no worker, "paid" resolves only where no discard can be ahead of it', async () => {
  const op = operation({ run: declined, retry: ONCE });
  const { client, worker, taskQueue, letters } = await serve([op]);
  const ids = [await park(client, op, { id: 'a' }), await park(client, op, { id: 'b' })];
  await Promise.all(ids.map((id) => hasCaughtUp(client, id))).then(worker.stop);
  await client.cancel(`${op.name}/b`, { discard: true });
  const pay = (key) => client.settle(op, key, { value: 'paid' });
  expect(await Promise.all([pay('a'), rejectionOf(pay('b'))])).toMatchObject([undefined, { name: 'UndecidedError' }]);
  await serve([op], { taskQueue });
  await until(async () => (await letters.get(ids[0])).state === 'resolved', GENTLY);
  await expect(pay('b')).rejects.toMatchObject({ name: 'SettleConflictError' });
});

test.concurrent('whoever looked during a redrive has not seen how it ended', async () => {
  const slow = gate();
  const run = jest.fn(() => slow.opened.then(declined)).mockImplementationOnce(declined);
  const op = operation({ run, retry: ONCE });
  const { client, letters } = await serve([op]);
  const id = await park(client, op, { id: 'a' });
  const redrive = rejectionOf(letters.redrive(id));
  await until(() => run.mock.calls.length === 2);
  const { version } = await letters.get(id).finally(slow.open);
  await redrive;
  expect((await rejectionOf(letters.redrive(id, { version }))).code).toBe('stale');
});

test.concurrent('a replacement that no worker could judge is refused whole', async () => {
  const op = operation({ run: ({ cents }) => cents });
  const { client, worker, taskQueue } = await serve([op]);
  await client.pause(op).then(() => hasPassed(2000));
  const { id, result } = await client.start(op, { id: 'a', cents: 1 });
  await waitsFor(client, id, /resumed/);
  await worker.stop();
  const refusal = await rejectionOf(client.start(op, { id: 'a', cents: 5 }, { replace: true }));
  await Promise.all([serve([op], { taskQueue }), client.resume(op)]);
  expect([refusal.name, (await result()).value]).toEqual(['NoWorkerError', 1]);
});

test.concurrent('a shared entry whose bulk redrive is pending stays open until it has its answer', async () => {
  let isParking = true;
  const run = (_order, { pending }) => (isParking ? declined() : pending({ timeout: '1h' }));
  const { client, letters, op } = await batched({ run, retry: ONCE }, numbered(2), { batch: oneBatchOf(2) });
  const entries = await parked(client, 2);
  isParking = false;
  const bulk = await letters.redriveAll(entries);
  for (const { key } of entries)
    await until(async () => (await client.status(`${op.name}/${key}`)).state === 'pending', GENTLY);
  expect([await letters.get(entries[0].id), await bulk.progress()]).toMatchObject([
    { state: 'redriving' },
    { succeeded: 0 },
  ]);
  await client.settle(op, entries[0].key, { value: 'paid' });
  await client.settle(op, entries[1].key, { error: new Error('insufficient funds') });
  expect(await bulk.result()).toMatchObject({ succeeded: 1, failed: 1 });
  expect(await parked(client, 1)).toMatchObject([{ id: entries[1].id, state: 'parked', inDoubt: false }]);
});

test.concurrent("a conflict's dead letter is no ending of the key", async () => {
  const outcomes = [];
  const op = operation({ onOutcome: ({ key, status }) => outcomes.push(`${key} ${status}`) });
  const { client, letters } = await serve([op]);
  await client.execute(op, { id: 'e0', cents: 99 });
  await bridgeFor(client, { topic: await topicWith(numbered(1)), operation: op });
  const [conflict] = await parked(client, 1);
  await letters.discard(conflict.id);
  await hasCaughtUp(client, conflict.id);
  await client.execute(op, { id: 'later' });
  await until(() => outcomes.includes('later succeeded') && outcomes.includes('e0 succeeded'));
  expect(new Set(outcomes)).toEqual(new Set(['e0 succeeded', 'later succeeded']));
});

test.concurrent('a bulk redrive of shared entries keeps to rateLimit', async () => {
  const calledAtMs = [];
  let isParking = true;
  const run = () => (isParking ? declined() : calledAtMs.push(Date.now()));
  const { client, letters, op, worker, taskQueue } = await batched({ run, retry: ONCE }, numbered(12), {
    batch: oneBatchOf(12),
  });
  const entries = await parked(client, 12);
  isParking = false;
  await worker.stop();
  await serve([operation({ name: op.name, run, rateLimit: { perSecond: 2 } })], { taskQueue });
  expect(await (await letters.redriveAll(entries)).result()).toMatchObject({ succeeded: 12 });
  expect(calledAtMs.at(-1) - calledAtMs[0]).toBeGreaterThan(3000);
});
