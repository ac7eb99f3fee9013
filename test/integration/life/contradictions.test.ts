// No answer from a provider is dropped: one that contradicts the outcome is parked as an entry of its own.
import { on } from 'dogged';
import { simulate, until } from 'dogged/testing';
import { z } from 'zod';
import { answering, declined, isPendingAfter, ONCE, paid, pending } from '../../support/answers';
import { bridgeFor, events, readTopic, topicWith } from '../../support/kafka';
import { dogged } from '../../support/processes';
import { collect, gate, operation, park, parked, rejectionOf, serve } from '../../support/temporal';

const conflict = { name: 'SettleConflictError' };

async function shop(fields, options?) {
  const told = [];
  const op = operation({ output: z.string(), onOutcome: ({ status, value }) => told.push([status, value]), ...fields });
  return { op, told, ...(await serve([op], options)) };
}

test.concurrent(
  'an invoice that is paid by link while its card is being charged has both payments on record',
  async () => {
    const [calling, charged] = [gate(), gate()];
    const { op, told, client, letters } = await shop({ run: () => (calling.open(), charged.opened) });
    const { result } = await client.start(op, { id: 'a', cents: 900 });
    await calling.opened;
    await client.settle(op, 'a', { value: 'by link' });
    charged.open('by card');
    const [{ id }] = await parked(client, 1);
    expect([(await result()).value, await letters.get(id)]).toMatchObject([
      'by card',
      { reason: 'contradicted', key: 'a', value: 'by link', input: { cents: 900 }, conflictsWith: `${op.name}/a` },
    ]);
    await until(() => told.length === 2);
    expect(told).toEqual([
      ['succeeded', 'by card'],
      ['contradicted', 'by link'],
    ]);
  },
);

test.concurrent('a chargeback is parked before settle rejects, once, and is never redriven', async () => {
  const run = answering(paid);
  const { op, told, client, letters, taskQueue } = await shop({ run, autoRedrive: { every: 10 } });
  await client.execute(op, { id: 'a' });
  const chargeBack = () => client.settle(op, 'a', { error: new Error('fraudulent'), id: 'dp_1' });
  await expect(chargeBack()).rejects.toMatchObject(conflict);
  expect(await until(async () => (await collect(letters.list()))[0])).toMatchObject({
    reason: 'contradicted',
    inDoubt: false,
  });
  const [{ id }] = await parked(client, 1);
  await expect(letters.redrive(id, { force: true })).rejects.toThrow('cannot be run');
  expect(await (await letters.redriveAll({ operation: op.name })).result()).toMatchObject({ skipped: 1 });
  await letters.resolve(id, { by: 'finance', note: 'we won it' });
  await expect(chargeBack()).rejects.toMatchObject(conflict);
  const { stdout } = await dogged(['history', op.name, 'a', '--task-queue', taskQueue]).ended;
  expect(stdout).toMatch(/State +succeeded.*contradicted .*resolved; .*fraudulent/s);
  await until(() => told.length === 2);
  expect([run.keys(), told.at(-1), (await letters.get(id)).state]).toEqual([
    [0],
    ['contradicted', undefined],
    'resolved',
  ]);
});

test.concurrent.each([
  ['a fallback', { recover: [on(Error, () => 'fallback')] }, () => undefined],
  ['a failure with no dead letter', { deadLetter: false }, () => undefined],
  ['a discard', {}, (letters, id) => letters.discard(id)],
])('a payment after %s is parked, and so is a second', async (_title, fields, act) => {
  const { op, client, letters } = await shop({ run: declined, retry: ONCE, ...fields });
  await act(letters, (await client.execute(op, { id: 'a' }).catch((error) => error)).deadLetterId);
  for (const value of ['one', 'two', 'one'])
    await expect(client.settle(op, 'a', { value })).rejects.toMatchObject(conflict);
  const entries = await Promise.all(
    (await parked(client, 2, { reason: 'contradicted' })).map(({ id }) => letters.get(id)),
  );
  expect(entries.map(({ value }) => value).sort()).toEqual(['one', 'two']);
});

test.concurrent("an earlier call's failure is no contradiction, and a bounce in its very words is one", async () => {
  const run = answering(declined, paid);
  const { op, client, letters } = await shop({ run, retry: ONCE });
  await letters.redrive(await park(client, op, { id: 'a' }), { patch: { cents: 1 } });
  await client.settle(op, 'a', { error: new Error('declined') });
  await client.settle(op, 'a', { error: new Error('in other words'), idempotencyKey: run.used[0] });
  await expect(
    client.settle(op, 'a', { error: new Error('declined'), idempotencyKey: run.used[1] }),
  ).rejects.toMatchObject(conflict);
  await parked(client, 1, { reason: 'contradicted' });
});

test.concurrent.each([
  [
    'a run',
    pending,
    (client, op, run) => client.start(op, { id: 'a' }).then(({ id }) => isPendingAfter(client, id, run, 1)),
  ],
  ['a dead letter', declined, (client, op) => park(client, op, { id: 'a' })],
])(
  'of two payments that reach %s while no worker runs, the second is parked when one does',
  async (_title, answer, begin) => {
    const run = answering(answer);
    const { op, client, letters, worker, taskQueue } = await shop({ run, retry: ONCE });
    await begin(client, op, run);
    await worker.stop();
    for (const value of ['one', 'two']) await client.settle(op, 'a', { value });
    await serve([op], { taskQueue });
    const [{ id }] = await parked(client, 1, { reason: 'contradicted' });
    expect([(await client.status(`${op.name}/a`)).value, (await letters.get(id)).value]).toEqual(['one', 'two']);
  },
);

test.concurrent('a payment after a discard is parked though its run is no longer kept', async () => {
  const { op, client, letters, taskQueue } = await shop({ run: declined, retry: ONCE });
  // The letter of another key, under a key that has never had a run.
  const letter = await client.temporal.workflow
    .getHandle(await park(client, op, { id: 'b', cents: 900 }))
    .query('letter');
  const workflowId = `dlq/${op.name}/a`;
  await client.temporal.workflow.start('dogged.recovery', { workflowId, taskQueue, args: [{ ...letter, key: 'a' }] });
  await letters.discard(workflowId);
  await expect(client.settle(op, 'a', { value: 'late' })).rejects.toMatchObject(conflict);
  expect(await letters.get((await parked(client, 1, { reason: 'contradicted' }))[0].id)).toMatchObject({
    value: 'late',
    input: { cents: 900 },
  });
});

test.concurrent("a route's outcome topic hears of a chargeback", async () => {
  const { op, client } = await shop({});
  const [topic, outcomeTopic] = await Promise.all([topicWith(events(1)), topicWith([])]);
  await bridgeFor(client, { topic, operation: op, outcomeTopic });
  await until(async () => (await client.status(`${op.name}/e0`)).state === 'succeeded');
  await expect(client.settle(op, 'e0', { error: 'fraudulent' })).rejects.toMatchObject(conflict);
  const written = await until(async () => {
    const statuses = new Set((await readTopic(outcomeTopic, 2)).map(({ value }) => JSON.parse(value).status));
    return statuses.size === 2 && [...statuses];
  });
  expect(written).toEqual(['succeeded', 'contradicted']);
});

test('simulate gives the answers that would be parked, and tells onOutcome', async () => {
  const onOutcome = jest.fn();
  const settle = [
    { after: '1m', value: 'paid' },
    { after: '2m', value: 'paid' },
    { after: '60d', error: new Error('fraudulent') },
  ];
  const { contradicted } = await simulate(operation({ run: pending, onOutcome }), { id: 'a' }, { settle });
  expect(contradicted).toMatchObject([{ error: { message: 'fraudulent' } }]);
  expect(onOutcome.mock.calls.map(([{ status }]) => status)).toEqual(['succeeded', 'contradicted']);
});

test('an idempotency key that is no text is refused', async () => {
  const settle = [{ error: 'declined', idempotencyKey: null }];
  expect((await rejectionOf(simulate(operation(), { id: 'a' }, { settle }))).message).toContain(
    'idempotencyKey is null',
  );
});
