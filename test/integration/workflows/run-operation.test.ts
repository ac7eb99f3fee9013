import { on } from 'dogged';
import { until } from 'dogged/testing';
import { dogged } from '../../support/processes';
import { attemptsMade, collect, failing, operation, parked, serve, unique } from '../../support/temporal';

test("a user's own workflow runs an operation as a step", async () => {
  const run = jest.fn(({ id }, { attempt }) => (id === 'bad' || attempt === 1 ? failing()() : 'paid'));
  const op = operation({ run });
  const { client, taskQueue } = await serve([op], {
    workflowsPath: require.resolve('../../fixtures/checkout-workflows.js'),
  });
  const checkout = (order) =>
    client.temporal.workflow.execute('checkout', { workflowId: unique('checkout'), taskQueue, args: [op.name, order] });

  expect([await checkout({ id: '1' }), await checkout({ id: '1' })]).toEqual(['paid', 'paid']);
  expect(run).toHaveBeenCalledTimes(2);
  expect(await checkout({ id: 'bad' })).toBe(`exhausted dlq/${op.name}/bad`);
  expect(await checkout({ id: 7 })).toBe('invalid-input undefined');
  expect(await checkout({ id: '1', cents: 5 })).toBe('conflict undefined');
});

test('the dead letter of a step whose workflow has ended is redriven only by itself, and after a question', async () => {
  const run = jest.fn(failing());
  const op = operation({ run, retry: { maxAttempts: 1 }, autoRedrive: { every: '3s', times: 1 } });
  const { client, taskQueue, letters, logs } = await serve([op], {
    workflowsPath: require.resolve('../../fixtures/checkout-workflows.js'),
  });
  const workflowId = unique('checkout');
  await client.temporal.workflow.execute('checkout', { workflowId, taskQueue, args: [op.name, { id: '1' }] });
  run.mockImplementation(() => 'paid');
  const [{ id }] = await parked(client, 1);
  expect((await letters.get(id)).parent).toEqual({ id: workflowId, ended: true });
  await until(() => logs.some(({ message }) => message.includes(`a step of ${workflowId}, which has ended`)));
  const bulk = await letters.redriveAll({});
  expect([await bulk.result(), (await bulk.progress()).problems]).toMatchObject([
    { skipped: 1 },
    [{ message: expect.stringContaining('has ended') }],
  ]);
  const cli = (...more) => dogged(['dlq', 'redrive', id, '--task-queue', taskQueue, ...more]).ended;
  expect(await cli()).toMatchObject({ code: 2, stderr: expect.stringContaining('Redrive it all the same?') });
  expect(run).toHaveBeenCalledTimes(1);
  expect((await cli('--yes')).code).toBe(0);
});

test("a finished workflow's parked steps are redriven in bulk where include asks", async () => {
  const run = jest.fn(failing());
  const op = operation({ run, retry: { maxAttempts: 1 } });
  const { client, taskQueue, letters } = await serve([op], {
    workflowsPath: require.resolve('../../fixtures/checkout-workflows.js'),
  });
  await client.temporal.workflow.execute('checkout', {
    workflowId: unique('payout'),
    taskQueue,
    args: [op.name, { id: '1' }],
  });
  await parked(client, 1);
  run.mockImplementation(() => 'paid');
  const flags = ['--operation', op.name, '--include', 'parent-ended', '--task-queue', taskQueue, '--yes'];
  expect([(await dogged(['dlq', 'redrive', ...flags]).ended).code, run.mock.calls.length]).toEqual([0, 2]);
  expect((await letters.get(`dlq/${op.name}/1`)).state).toBe('resolved');
});

test('a filter that names the reason redrives cancelled runs, and status says why a run was recovered', async () => {
  const run = jest.fn(failing());
  const op = operation({ run, retry: { delay: '1h' } });
  const recovering = operation({ run: failing(), recover: [on(Error, () => 'fallback')], deadLetter: false });
  const { client, letters } = await serve([op, recovering]);
  const { id } = await client.start(op, { id: '1' });
  await attemptsMade(client, id, 1).then(() => client.cancel(id));
  await parked(client, 1);
  run.mockImplementation(() => 'paid');
  expect(await (await letters.redriveAll({ operation: op.name })).result()).toEqual({
    total: 1,
    succeeded: 0,
    failed: 0,
    skipped: 1,
    cancelled: 1,
  });
  expect(await (await letters.redriveAll(await collect(letters.list({ reason: 'cancelled' })))).result()).toMatchObject(
    { succeeded: 1 },
  );
  await client.execute(recovering, { id: '1' });
  expect(await client.status(`${recovering.name}/1`)).toMatchObject({
    state: 'recovered',
    reason: 'exhausted',
    error: { type: 'BankError' },
  });
});
