import { setTimeout as delay } from 'node:timers/promises';
import { NoWorkerError, on } from 'dogged';
import { simulate, until } from 'dogged/testing';
import { z } from 'zod';
import { batched, numbered } from '../../support/batches';
import { bridgeFor, topicWith } from '../../support/kafka';
import { dogged } from '../../support/processes';
import { attemptsMade, clientFor, failing, operation, park, parked, rejectionOf, serve } from '../../support/temporal';
import { temporal } from '../../support/temporal-cli';
import { batchLooksAgain, hasCaughtUp } from '../../support/waits';

const pendingFor = (timeout) => jest.fn((_order, { pending }) => pending({ timeout }));
const isPending = (client, id) => until(async () => (await client.status(id)).state === 'pending', { everyMs: 200 });
const conflict = { name: 'SettleConflictError' };

test.concurrent('settle looks once more where one question has outlasted its whole wait', async () => {
  const op = operation({ run: pendingFor('1h') });
  const { client, taskQueue } = await serve([op]);
  await client.execute(op, { id: 'a' }, { until: 'pending' });
  const query = () => delay(20_500).then(() => Promise.reject(new NoWorkerError(taskQueue)));
  const slow = await clientFor({ taskQueue, interceptors: { workflow: [{ query }] } });
  await expect(slow.settle(op, 'a', { value: 'paid' })).resolves.toBeUndefined();
});

test.concurrent.each([
  ['pending', ({ pending }) => pending({ timeout: '1h' })],
  ['lost', failing('reset', { code: 'ECONNRESET' })],
  ['lost, on the last attempt', failing('reset', { code: 'ECONNRESET', retryable: false })],
])('a webhook that comes before a reply that is %s ends the run, with one call', async (_reply, reply) => {
  const run = jest.fn((order, context) =>
    client
      .settle(op, order.id, { value: 'paid' })
      .then(() => hasCaughtUp(client, `${op.name}/a`))
      .then(() => reply(context)),
  );
  const op = operation({ run });
  const { client } = await serve([op]);
  expect(await client.execute(op, { id: 'a' })).toMatchObject({ value: 'paid', attempts: [{ outcome: 'settled' }] });
  expect(run).toHaveBeenCalledTimes(1);
});

test.concurrent('it ends the wait after a lost reply, and a start that was to come later', async () => {
  const run = jest.fn(failing('reset', { code: 'ECONNRESET' }));
  const op = operation({ run, retry: { delay: '1h' } });
  const { client } = await serve([op]);
  const handles = [await client.start(op, { id: 'a' }), await client.start(op, { id: 'b' }, { delay: '1h' })];
  await attemptsMade(client, handles[0].id, 1);
  for (const key of 'ab') await client.settle(op, key, { value: key });
  expect([await handles[0].result(), await handles[1].result(), run.mock.calls]).toMatchObject([
    { value: 'a' },
    { value: 'b' },
    { length: 1 },
  ]);
});

test.concurrent(
  'a repeat changes nothing, and a contradiction, a bad value and an unknown key are refused',
  async () => {
    const op = operation({ run: pendingFor('1h'), output: z.object({ cents: z.number() }) });
    const { client } = await serve([op]);
    const { id, result } = await client.start(op, { id: 'a' });
    await isPending(client, id);
    await expect(client.settle(op, 'a', { value: 'junk' })).rejects.toMatchObject({ name: 'InvalidInputError' });
    const race = await Promise.allSettled(
      [1, 2].map((cents) => client.settle(op, 'a', { value: { cents, extra: true } })),
    );
    const { value } = await result();
    expect([race[value.cents - 1], race[2 - value.cents]]).toMatchObject([
      { status: 'fulfilled' },
      { reason: conflict },
    ]);
    await client.settle(op, 'a', { value: { ...value, extra: true } });
    await expect(client.settle(op, 'a', { error: new Error('declined') })).rejects.toMatchObject(conflict);
    await expect(client.settle(op, 'b', { value })).rejects.toMatchObject({ name: 'RunNotFoundError' });
  },
);

const receipt = { cents: '900', sentBy: 'the provider' };
test.concurrent.each([
  [
    'is pending',
    pendingFor('1h'),
    (client, op) => client.start(op, { id: 'a' }).then(({ id }) => isPending(client, id)),
  ],
  ['is parked', pendingFor(100), (client, op) => park(client, op, { id: 'a' })],
  ['has returned that value', () => receipt, (client, op) => client.execute(op, { id: 'a' })],
])(
  'by name, a value that output changes is no contradiction of itself, where the run %s',
  async (_title, run, begin) => {
    const op = operation({ run, output: z.object({ cents: z.coerce.number() }) });
    const { client } = await serve([op]);
    await begin(client, op);
    await client.settle(op.name, 'a', { value: receipt });
    const outcome = await until(() => client.execute(op, { id: 'a' }));
    expect(outcome).toStrictEqual({ status: 'succeeded', value: { cents: 900 }, attempts: expect.anything() });
    await client.settle(op.name, 'a', { value: receipt });
    await expect(client.settle(op.name, 'a', { value: { ...receipt, cents: '400' } })).rejects.toMatchObject(conflict);
  },
);

test.concurrent(
  'after the timeout a value resolves the entry, an error ends its doubt, and a discarded one refuses a value',
  async () => {
    const run = pendingFor(100);
    const op = operation({ run, reconcile: () => undefined });
    const { client, letters } = await serve([op]);
    const [paid, declined] = await Promise.all([...'ab'].map((id) => park(client, op, { id })));
    await client.settle(op, 'a', { value: 'paid' });
    expect([
      (await client.execute(op, { id: 'a' })).value,
      await until(async () => (await letters.get(paid)).state === 'resolved'),
    ]).toEqual(['paid', true]);
    await expect(letters.redrive(declined, { patch: { cents: 1 } })).rejects.toMatchObject({ code: 'unsafe' });
    await client.settle(op, 'b', { error: 'declined' });
    expect(await letters.get(declined)).toMatchObject({ state: 'parked', outcomeUnknown: false });
    await letters.discard(declined);
    await expect(client.settle(op, 'b', { value: 'paid' })).rejects.toMatchObject(conflict);
    expect(run).toHaveBeenCalledTimes(2);
  },
);

test.concurrent.each([false, true])(
  'a pending run that is reset goes on waiting, with fastStart: %s',
  async (fastStart) => {
    const run = pendingFor('1h');
    const op = operation({ run, fastStart, reconcile: () => undefined });
    const { client } = await serve([op]);
    const { id, result } = await client.start(op, { id: 'a' });
    await isPending(client, id);
    await temporal('workflow', 'reset', '--workflow-id', id, '--type', 'FirstWorkflowTask', '--reason', 'a slip');
    await isPending(client, id);
    await client.settle(op, 'a', { value: 'paid' });
    expect([(await result()).value, run.mock.calls.length]).toEqual(['paid', 1]);
  },
);

test.concurrent(
  'one that is terminated is still not patched on the word of reconcile, and takes its answer',
  async () => {
    const run = pendingFor('1h');
    const op = operation({ run, reconcile: () => undefined });
    const { client, letters } = await serve([op]);
    for (const key of 'ab') {
      const { id } = await client.start(op, { id: key });
      await isPending(client, id).then(() => client.temporal.workflow.getHandle(id).terminate());
    }
    await client.settle(op, 'a', { value: 'paid' });
    await until(async () => (await client.status(`${op.name}/a`)).value === 'paid');
    const { deadLetterId } = await until(async () => (await letters.collect())[0]);
    const { refusal } = await letters.preview(deadLetterId, { patch: { cents: 1 } });
    expect([refusal?.message, run.mock.calls.length]).toEqual([expect.stringContaining('has yet to answer'), 2]);
  },
);

test.concurrent.each(['by its id', 'in bulk'])(
  'the redrive %s of a call that never had its answer runs no fallback, and takes no fresh key',
  async (how) => {
    const [keys, fallback] = [[], jest.fn()];
    const op = operation({
      freshKey: true,
      reconcile: () => undefined,
      recover: [on(Error, fallback)],
      run: (_order, { idempotencyKey, pending }) =>
        keys.push(idempotencyKey) === 1 ? pending({ timeout: 100 }) : failing('it is already under way')(),
    });
    const { client, letters } = await serve([op]);
    const id = await park(client, op, { id: 'a' });
    if (how === 'in bulk') await (await letters.redriveAll(await parked(client, 1))).result();
    else await rejectionOf(letters.redrive(id));
    expect([keys.length, new Set(keys).size, fallback.mock.calls]).toEqual([4, 1, []]);
    await client.settle(op, 'a', { value: 'paid' });
    await until(async () => (await letters.get(id)).state === 'resolved');
  },
);

test.concurrent('a redrive that is terminated while pending is not patched on the word of reconcile', async () => {
  const run = pendingFor('1h').mockImplementationOnce(failing('no', { retryable: false }));
  const op = operation({ run, reconcile: () => undefined });
  const { client, letters } = await serve([op]);
  const id = await park(client, op, { id: 'a' });
  const redriven = rejectionOf(letters.redrive(id));
  await isPending(client, `${op.name}/a`);
  await client.temporal.workflow.getHandle(`${op.name}/a`).terminate();
  await redriven;
  const { refusal } = await letters.preview(id, { patch: { cents: 1 } });
  expect(refusal?.message).toContain('has yet to answer');
});

test('a fallback that is pending is no success', async () => {
  const op = operation({
    run: failing(),
    recover: [on(Error, (_error, _order, { pending }) => pending({ timeout: '1h' }))],
  });
  expect(await simulate(op, { id: 'a' })).toMatchObject({
    reason: 'recover-failed',
    error: { message: expect.stringContaining('only run may return') },
  });
});

test.concurrent('an answer is kept while no worker runs, and the command line gives one', async () => {
  const op = operation({ run: pendingFor('1h') });
  const { client, worker, taskQueue } = await serve([op]);
  const { id, result } = await client.start(op, { id: 'a' });
  await isPending(client, id).then(worker.stop);
  expect((await dogged(['settle', op.name, 'a', '--value', '"paid"', '--task-queue', taskQueue]).ended).code).toBe(0);
  await serve([op], { taskQueue });
  expect((await result()).value).toBe('paid');
});

test.concurrent('an event that leaves its batch still holds back the next of its Kafka key', async () => {
  const calls = [];
  const op = operation({
    run: ({ id }, { pending }) => (calls.push(id), id === 'paid' ? pending({ timeout: '1h' }) : 'ok'),
  });
  const { client } = await serve([op]);
  const records = [
    ['k', 'paid'],
    ['k', 'refunded'],
    ['other', 'other'],
  ].map(([key, id]) => ({ key, value: JSON.stringify({ id }) }));
  await bridgeFor(client, { topic: await topicWith(records), operation: op, batch: true, ordering: 'key' });
  await isPending(client, `${op.name}/paid`).then(() => batchLooksAgain(client, op));
  calls.push('settled');
  await client.settle(op, 'paid', { value: 'ok' });
  await until(() => calls.length === 4);
  expect(calls).toEqual(['paid', 'other', 'settled', 'refunded']);
});

test.concurrent("an answer reaches an event in a batch's dead letter, which has no run", async () => {
  const run = jest.fn(failing('reset', { code: 'ECONNRESET' }));
  const records = [...numbered(5), ...numbered(1)];
  const { client, letters, op } = await batched({ run, retry: { maxAttempts: 1 } }, records);
  const entries = await parked(client, 6);
  const entryOf = (wanted) => entries.find(({ key }) => key === wanted);
  await (await letters.discardAll([entryOf('e3')], { include: ['in-doubt'] })).result();
  const answers = await Promise.allSettled([
    client.settle(op, 'e0', { value: 'paid' }),
    client.settle(op, 'e1', { value: 'paid' }),
    client.settle(op, 'e2', { error: 'declined' }),
    client.settle(op, 'e3', { value: 'paid' }),
  ]);
  expect(answers.map(({ reason }) => reason?.message)).toEqual([
    expect.stringContaining('several dead letters'),
    undefined,
    undefined,
    expect.stringContaining('no open dead letter'),
  ]);
  await until(async () => (await letters.get(entryOf('e1').id)).state === 'resolved');
  await client.settle(op, 'e1', { value: 'paid' });
  await expect(client.settle(op, 'e1', { value: 'other' })).rejects.toMatchObject(conflict);
  const doubts = await Promise.all(
    ['e2', 'e4'].map(async (key) => (await letters.get(entryOf(key).id)).outcomeUnknown),
  );
  expect([doubts, run.mock.calls.length]).toEqual([[false, true], 6]);
});

test('in simulate, days pass at once', async () => {
  const op = operation({
    run: (_order, { pending }) => pending({ poll: '10m', timeout: '30d' }),
    reconcile: () => undefined,
    retry: { delay: '1d' },
  });
  const settle = [
    { after: '1h', error: new Error('declined') },
    { after: '3d', value: 'paid' },
  ];
  const { value, attempts, waits } = await simulate(op, { id: 'a' }, { settle });
  expect([value, attempts.map(({ outcome }) => outcome), waits.reduce((sum, ms) => sum + ms)]).toEqual([
    'paid',
    [undefined, 'settled'],
    3 * 86_400_000,
  ]);
  expect(await simulate(op, { id: 'a' })).toMatchObject({
    reason: 'pending-timeout',
    inDoubt: true,
    waits: { length: 30 * 144 },
  });
  expect(await simulate(op, { id: 'a' }, { delay: '2d', expires: '1d' })).toMatchObject({
    reason: 'expired',
    attempts: [],
  });
  expect((await rejectionOf(simulate(op, { id: 'a' }, { settle: [{}] }))).message).toContain(
    'either { value } or { error }',
  );
});
