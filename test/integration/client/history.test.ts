import { until } from 'dogged/testing';
import { z } from 'zod';
import { bridgeFor, events, topicWith } from '../../support/kafka';
import { dogged } from '../../support/processes';
import {
  attemptsMade,
  clientFor,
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

const typesOf = ({ events: all }) => all.map(({ type }) => type);
const refusing = ({ cents }) => (cents ? `paid ${cents}` : failing()());
const slow = { maxAttempts: 5, delay: '1h' };
/** A busy worker may be slow to give a dead letter's audit, and the story then says that it is missing. */
const story = (client, op, key, isWhole = () => true) =>
  until(
    async () => {
      const history = await client.history(op, key);
      return history && !history.missing && isWhole(history) && history;
    },
    { everyMs: 300 },
  );

test.concurrent('a redriven key has its whole story, oldest first, with who and why', async () => {
  const op = operation({ retry: { maxAttempts: 2, delay: 300 }, run: refusing });
  const { client, letters, taskQueue } = await serve([op]);
  expect(await client.history(op, 'a')).toBeUndefined();
  const id = await park(client, op, { id: 'a' });
  await rejectionOf(letters.redrive(id, { by: 'on-call' }));
  await letters.redrive(id, { patch: { cents: 5 }, by: 'finance', note: 'the amount was missing' });

  const history = await story(client, op, 'a', ({ events: [first] }) => first.type === 'started');
  const failedTwice = ['attempt', 'wait', 'attempt', 'parked'];
  expect(typesOf(history)).toEqual([
    'started',
    ...failedTwice,
    'redriven',
    ...failedTwice,
    'patched',
    'redriven',
    'attempt',
    'succeeded',
  ]);
  expect(history).toMatchObject({ state: 'resolved', value: 'paid 5', deadLetterId: id });
  expect(history.events.at(-4)).toMatchObject({
    by: 'finance',
    note: 'the amount was missing',
    difference: [{ path: '/cents', after: 5 }],
  });
  expect(history.events[2].waitMs).toBeGreaterThan(250);

  const told = await dogged(['history', ' “a” ', '--task-queue', taskQueue]).ended;
  expect(told.stdout).toMatch(/State +resolved.*patched +\/cents: \(absent\) → 5; by finance/s);
  const none = await dogged(['history', op.name, 'b', '--task-queue', taskQueue]).ended;
  expect([none.code, none.stderr]).toEqual([3, expect.stringMatching(/keeps a run for \d.*inline or in a batch/)]);
});

test.concurrent(
  'keys that succeeded, are pending, were resolved or were discarded each have one, with no worker too',
  async () => {
    const run = (order, context) => (order.id === 'pending' ? context.pending({ timeout: '1h' }) : refusing(order));
    const op = operation({ retry: { maxAttempts: 1 }, run });
    const { client, letters, worker } = await serve([op]);
    await client.execute(op, { id: 'paid', cents: 1 });
    await client.start(op, { id: 'pending' });
    await letters.resolve(await park(client, op, { id: 'resolved' }), { value: 'by phone', by: 'finance' });
    await letters.discard(await park(client, op, { id: 'discarded' }), { by: 'support' });

    expect(typesOf(await client.history(op, 'paid'))).toEqual(['started', 'attempt', 'succeeded']);
    expect(typesOf(await story(client, op, 'pending', ({ state }) => state === 'pending'))).toEqual([
      'started',
      'attempt',
      'pending',
    ]);
    const resolved = await story(client, op, 'resolved');
    expect(typesOf(resolved)).toEqual(['started', 'attempt', 'parked', 'resolved', 'succeeded']);
    expect([resolved.state, resolved.value, resolved.events.find(({ by }) => by)]).toMatchObject([
      'resolved',
      'by phone',
      { type: 'resolved', by: 'finance' },
    ]);
    expect(await story(client, op, 'discarded')).toMatchObject({
      state: 'discarded',
      events: [{}, {}, { type: 'parked' }, { type: 'discarded', by: 'support' }],
    });

    expect(await (await clientFor({ taskQueue: unique('other') })).history(op, 'paid')).toBeUndefined();
    await worker.stop();
    expect(await client.history(op, 'discarded')).toMatchObject({
      state: 'discarded',
      missing: expect.stringContaining('No worker'),
    });
  },
);

test.concurrent("a key in a batch's dead letter is found, before and after it leaves that", async () => {
  const op = operation({ retry: { maxAttempts: 1 }, run: refusing });
  const { client, letters } = await serve([op]);
  await bridgeFor(client, {
    topic: await topicWith(events(6, (index) => ({ id: `k${index}` }))),
    operation: op,
    batch: { size: 6 },
  });
  const entries = await parked(client, 6);
  const entry = (key) => entries.find((each) => each.key === key);
  expect(await client.history(op, 'k1')).toMatchObject({
    state: 'parked',
    deadLetterId: entry('k1').id,
    events: [{ type: 'attempt' }, { type: 'parked' }],
  });

  await letters.discard(entry('k1').id, { by: 'support' });
  await (await letters.redriveAll([entry('k2')], { patch: { cents: 1 } })).result();
  expect(typesOf(await story(client, op, 'k1', ({ state }) => state === 'discarded')).at(-1)).toBe('discarded');
  expect(typesOf(await story(client, op, 'k2', ({ state }) => state === 'resolved'))).toEqual([
    'attempt',
    'parked',
    'patched',
    'redriven',
    'attempt',
    'succeeded',
  ]);
  expect(await client.history(op, 'k9')).toBeUndefined();
});

test.concurrent("a step's story has its checkout's other steps and undos", async () => {
  const [reserve, charge] = [operation(), operation({ retry: { maxAttempts: 1 }, run: failing() })];
  const release = operation({ input: z.object({ input: Order }), key: undefined });
  const { client, taskQueue } = await serve([reserve, charge, release], {
    workflowsPath: require.resolve('../../fixtures/checkout-workflows.js'),
  });
  const workflowId = unique('checkout');
  const steps = [[reserve.name, { undo: release.name }], [charge.name]];
  await rejectionOf(client.temporal.workflow.execute('inSteps', { workflowId, taskQueue, args: [steps, { id: 'a' }] }));

  const { parentId, parent } = await client.history(charge, 'a');
  expect([
    parentId,
    ...parent.events.filter(({ other }) => other).map(({ type, other }) => `${type} ${other.operation} ${other.state}`),
  ]).toEqual([
    workflowId,
    `step ${reserve.name} undone`,
    `step ${charge.name} discarded`,
    `undo ${release.name} succeeded`,
  ]);
});

test.concurrent('a key that is parked again after a second card keeps the story of its first dead letter', async () => {
  const op = operation({ retry: { maxAttempts: 1 }, run: failing('declined', { status: 402 }) });
  const { client, letters } = await serve([op]);
  await rejectionOf(letters.redrive(await park(client, op, { id: 'a' }), { patch: { cents: 2 } }));
  await rejectionOf(client.execute(op, { id: 'a', cents: 3 }, { replace: 'unless-done' }));
  const failed = ['attempt', 'parked'];
  const whole = ['started', ...failed, 'patched', 'redriven', ...failed, 'replaced', ...failed];
  expect(typesOf(await story(client, op, 'a', ({ events: all }) => all.length >= whole.length))).toEqual(whole);
});

test.concurrent(
  'a later start that is replaced says so, and a run from another SDK is not taken for a workflow',
  async () => {
    const op = operation({ retry: slow, run: failing() });
    const { client, taskQueue } = await serve([op]);
    await client.start(op, { id: 'a' }, { delay: '1h' });
    await attemptsMade(client, (await client.start(op, { id: 'a', cents: 2 }, { replace: true })).id, 1);
    expect(typesOf(await client.history(op, 'a'))).toEqual(['started', 'replaced', 'attempt', 'wait']);

    await client.temporal.workflow.start(op.name, { workflowId: `${op.name}/b`, taskQueue, args: [{ id: 'b' }] });
    await attemptsMade(client, `${op.name}/b`, 1);
    await client.pause(op.name);
    expect(await story(client, op, 'b', ({ pause }) => pause)).not.toHaveProperty('isWorkflow');
  },
);

test.concurrent('a cancel says who and why, and with discard leaves only a call in doubt open', async () => {
  const op = operation({
    retry: slow,
    run: ({ id }) => failing('down', id === 'doubted' ? { code: 'ECONNRESET' } : {})(),
  });
  const { client, letters } = await serve([op]);
  const audit = { by: 'support', note: 'the customer asked' };
  for (const [key, discard] of [
    ['kept', false],
    ['dropped', true],
    ['doubted', true],
  ]) {
    const handle = await client.start(op, { id: key });
    await attemptsMade(client, handle.id, 1);
    await client.cancel(handle.id, { ...audit, discard });
    expect((await rejectionOf(handle.result())).reason).toBe('cancelled');
  }
  const dropped = await story(client, op, 'dropped', ({ state }) => state === 'discarded');
  expect(dropped.events.slice(-3)).toMatchObject(
    ['cancelled', 'parked', 'discarded'].map((type) => ({ type, ...audit })),
  );
  expect((await parked(client, 2)).map(({ key }) => key).sort()).toEqual(['doubted', 'kept']);
  expect(await letters.get(`dlq/${op.name}/kept`)).toMatchObject({
    audit: [audit],
    error: expect.not.objectContaining({ code: 20 }),
  });
  await expect(client.cancel('x/y', { dicsard: true })).rejects.toThrow(/dicsard/);
});

test.concurrent('open runs are hurried and cancelled by filter, after a count', async () => {
  const [op, other] = [operation({ retry: slow, run: failing() }), operation({ retry: slow, run: failing() })];
  const { client, taskQueue } = await serve([op, other]);
  const handles = await Promise.all(
    [op, op, op, other].map((each, index) => client.start(each, { id: String(index) })),
  );
  const made = (counts) => Promise.all(handles.map(({ id }, index) => attemptsMade(client, id, counts[index])));
  await made([1, 1, 1, 1]);
  await until(async () => (await collect(client.runs())).length === 4, { everyMs: 300 });
  expect(await client.retryAll({ operation: op })).toEqual({ total: 3, succeeded: 3, skipped: [] });
  await made([2, 2, 2, 1]);

  const cancel = (...flags) => dogged(['cancel', '--operation', op.name, '--task-queue', taskQueue, ...flags]).ended;
  expect((await cancel()).stderr).toMatch(/Cancel 3 open runs\?.*--yes/);
  expect((await cancel('--yes', '--by', 'on-call')).stdout).toContain('Told 3 of 3');
  await parked(client, 3);
  expect((await client.status(handles[3].id)).state).toBe('waiting');
  await expect(client.cancelAll()).rejects.toThrow(/the filter/);
});

test.concurrent('a bulk change with no worker says that it waits, and once cancelled never runs', async () => {
  const run = jest.fn(failing());
  const op = operation({ retry: { maxAttempts: 1 }, run });
  const { client, letters, worker, taskQueue } = await serve([op]);
  await park(client, op, { id: 'a' });
  await parked(client, 1);
  await worker.stop();

  const bulk = await letters.redriveAll({}, { by: 'on-call' });
  expect(await bulk.progress()).toMatchObject({
    state: 'running',
    total: 1,
    waitingFor: expect.stringContaining('a worker'),
  });
  expect((await dogged(['dlq', 'bulk', '--task-queue', taskQueue]).ended).stdout).toMatch(
    new RegExp(`${bulk.id} +redrive +waiting .* on-call`),
  );
  expect((await dogged(['dlq', 'bulk', bulk.id, '--cancel', '--task-queue', taskQueue]).ended).stdout).toContain(
    'Cancelled',
  );

  await serve([op], { taskQueue });
  expect(await bulk.result()).toEqual({ total: 1, succeeded: 0, failed: 0, skipped: 1 });
  expect([run.mock.calls.length, (await letters.bulks())[0].state]).toEqual([1, 'cancelled']);
});

test.concurrent('a pause of a name that Temporal has never seen warns, and offers the near one', async () => {
  const held = gate();
  const op = operation({ run: () => held.opened });
  const { client, logs } = await serve([op]);
  await client.start(op, { id: 'a' });
  await until(async () => (await collect(client.runs())).length === 1, { everyMs: 300 });
  await client.pause(op.name);
  await client.pause(`${op.name}s`);
  held.open();
  expect(logs.map(({ message }) => message).filter((message) => message.includes('may hold nothing'))).toEqual([
    expect.stringContaining(`Did you mean ${op.name}?`),
  ]);
});

test.concurrent('a run that has succeeded is not called failed by a reader who cannot decode its result', async () => {
  const op = operation({ run: refusing });
  const { client, taskQueue } = await serve([op]);
  await client.execute(op, { id: 'a', cents: 5 });
  const lacksOneKey = {
    encode: async (payloads) => payloads,
    async decode(payloads) {
      if (payloads.some(({ data }) => Buffer.from(data).includes('paid 5'))) throw new Error('no such key');
      return payloads;
    },
  };
  const reader = await clientFor({ taskQueue, dataConverter: { payloadCodecs: [lacksOneKey] } });
  expect(await reader.history(op, 'a')).toMatchObject({
    state: 'succeeded',
    missing: expect.stringContaining('no such key'),
  });
});
