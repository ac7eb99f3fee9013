import { setTimeout as delay } from 'node:timers/promises';
import { until } from 'dogged/testing';
import { attemptsMade, clientFor, failing, gate, operation, rejectionOf, serve, unique } from '../../support/temporal';
import { pauseHasTakenHold } from '../../support/waits';

test.concurrent(
  'a burst of starts becomes one run with the last input and time, though no worker is there yet',
  async () => {
    const run = jest.fn(({ cents }) => cents);
    const [op, taskQueue] = [operation({ run }), unique('queue')];
    const client = await clientFor({ taskQueue });
    const first = await client.start(op, { id: 'a', cents: 1 }, { delay: '1h' });
    for (const cents of [2, 3]) await client.start(op, { id: 'a', cents }, { delay: '2h', replace: true });
    expect((await client.start(op, { id: 'a', cents: 3 })).id).toBe(first.id);
    await expect(client.start(op, { id: 'a', cents: 2 })).rejects.toMatchObject({ name: 'KeyConflictError' });
    await serve([op], { taskQueue });
    await until(async () => Date.parse((await client.status(first.id)).nextAttemptAt) > Date.now() + 7_000_000, {
      everyMs: 300,
    });
    const last = await client.execute(op, { id: 'a', cents: 4 }, { replace: true });
    expect([
      last.value,
      (await first.result()).value,
      (await client.execute(op, { id: 'a', cents: 4 })).value,
      run.mock.calls.length,
    ]).toEqual([4, 4, 4, 1]);
    expect(await rejectionOf(client.start(op, { id: 'a', cents: 4 }, { replace: true }))).toMatchObject({
      name: 'KeyConflictError',
      message: expect.stringContaining('no longer be replaced'),
    });
  },
);

test.concurrent('a replace that races the first attempt wins whole or is refused', async () => {
  const calls = [];
  const op = operation({ run: ({ id, cents }) => (calls.push(id), cents) });
  const { client } = await serve([op]);
  const race = async (index) => {
    const id = `k${index}`;
    const { result } = await client.start(op, { id, cents: 1 }, { delay: 600 });
    await delay(150 * index);
    const hasWon = await client.start(op, { id, cents: 2 }, { replace: true }).then(
      () => true,
      ({ name }) => name !== 'KeyConflictError',
    );
    expect((await result()).value).toBe(hasWon ? 2 : 1);
  };
  await Promise.all(Array.from({ length: 12 }, (_, index) => race(index)));
  expect(calls).toHaveLength(12);
});

test.concurrent('a run that is retrying is not replaced, and one with no key cannot be', async () => {
  const op = operation({ run: failing(), retry: { delay: '1h' } });
  const { client } = await serve([op]);
  await attemptsMade(client, (await client.start(op, { id: 'a' })).id, 1);
  await expect(client.start(op, { id: 'a', cents: 2 }, { replace: true })).rejects.toMatchObject({
    name: 'KeyConflictError',
  });
  await expect(client.start(op.name, { id: 'a' }, { replace: true })).rejects.toThrow('where replace is');
});

test.concurrent.each([0, 1])('no attempt begins after expires, with inline: %d', async (inline) => {
  const run = jest.fn(failing());
  const op = operation({ run, retry: { delay: '2h' }, deadLetter: false });
  const { client, letters } = await serve([op]);
  const ends = (id, options) => rejectionOf(client.execute(op, { id }, { inline, ...options }));
  expect(await ends('past', { expires: new Date(0) })).toMatchObject({ reason: 'expired', attempts: [] });
  const { deadLetterId, ...retrying } = await ends('retrying', { expires: '1h' });
  expect(retrying).toMatchObject({ reason: 'expired', attempts: [{}] });
  await client.pause(op).then(pauseHasTakenHold);
  expect(await ends('paused', { expires: '1s' })).toMatchObject({ reason: 'expired', attempts: [] });
  await client.resume(op);
  run.mockImplementation(() => 'paid');
  expect((await letters.redrive(deadLetterId)).value).toBe('paid');
});

test.concurrent('an automatic redrive makes no attempt after expires, and a person may', async () => {
  const run = jest.fn(() => 'paid').mockImplementationOnce(failing());
  const op = operation({ run, retry: { maxAttempts: 1 }, autoRedrive: { every: '9s' } });
  const { client, letters } = await serve([op]);
  const { deadLetterId } = await rejectionOf(client.execute(op, { id: 'a' }, { expires: '8s', inline: 1 }));
  const redriven = await until(
    async () => {
      const letter = await letters.get(deadLetterId);
      return letter.redrives > 0 && letter.state !== 'redriving' && letter;
    },
    { everyMs: 500 },
  );
  expect([redriven.reason, run.mock.calls.length]).toEqual(['expired', 1]);
  expect((await letters.redrive(deadLetterId)).value).toBe('paid');
});

test.concurrent("a signal stops the caller's waiting, and the run goes on", async () => {
  const [begun, mayEnd, waiting] = [gate(), gate(), new AbortController()];
  const op = operation({ run: () => (begun.open(), mayEnd.opened) });
  const { client } = await serve([op]);
  void begun.opened.then(() => waiting.abort('gone'));
  expect(await rejectionOf(client.execute(op, { id: 'a' }, { signal: waiting.signal }))).toBe('gone');
  const { result } = await client.start(op, { id: 'a' });
  expect(await rejectionOf(result({ signal: AbortSignal.timeout(200) }))).toMatchObject({ name: 'TimeoutError' });
  mayEnd.open('paid');
  expect((await result()).value).toBe('paid');
});

test.concurrent('starts with expires or fastStart run once, whether or not they were stored with a guard', async () => {
  const [run, reconcile] = [jest.fn(), jest.fn()];
  const op = operation({ fastStart: true, run, reconcile });
  const { client, taskQueue } = await serve([op]);
  const untried = { count: 0, attempts: [] };
  const ending = { status: 'failed', reason: 'unknown-operation', park: true, error: { type: 'WorkerTooOldError' } };
  const expiring = { progress: { ...untried, expiresAtMs: Date.now() + 3_600_000 }, ending };
  const stored = (id, start) =>
    client.temporal.workflow.execute(op.name, {
      workflowId: `${op.name}/${id}`,
      taskQueue,
      args: [{ id }, { dogged: 1, key: id, ...start }],
    });
  await Promise.all([
    client.execute(op, { id: 'a' }, { expires: '1h' }),
    client.execute(op.name, { id: 'b' }, { expires: '1h' }),
    client.execute(op, { id: 'c' }),
    stored('d', { ...expiring, guard: 'ending' }),
    stored('e', { ...expiring, guard: 'ending-and-key' }),
    stored('f', { fast: true, progress: { ...untried, inDoubt: true }, guard: 'doubt' }),
  ]);
  expect([run.mock.calls.length, reconcile.mock.calls.length]).toEqual([6, 0]);
});
