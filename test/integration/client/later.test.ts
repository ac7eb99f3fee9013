import { until } from 'dogged/testing';
import { dogged } from '../../support/processes';
import { sharedWorker } from '../../support/shared-worker';
import { attemptsMade, failing, gate, operation, Order, rejectionOf, serve } from '../../support/temporal';

const { withOperation } = sharedWorker();
const HOUR_MS = 3_600_000;

withOperation(
  'a delay holds the first attempt back, and none is made inline',
  (state) => ({ run: () => (state.atMs = Date.now()) }),
  async ({ client, op, state }) => {
    const startedMs = Date.now();
    const { attempts } = await client.execute(op, { id: 'a' }, { delay: '2s', inline: 1 });
    expect([state.atMs - startedMs >= 1990, attempts[0].inline]).toEqual([true, undefined]);
  },
);

for (const way of ['its definition', 'its name']) {
  const start = async ({ client, op }, options) => {
    const handle = await client.start(way === 'its name' ? op.name : op, { id: 'a' }, options);
    const status = await until(async () => {
      const found = await client.status(handle.id);
      return found.waitingFor === 'its start' && found;
    });
    return { ...handle, status };
  };

  withOperation(
    `started by ${way}, the key is taken at once, status says when, and retryNow starts it`,
    {},
    async (app) => {
      const { client, op, calls } = app;
      const at = new Date(Date.now() + HOUR_MS);
      const { id, result, status } = await start(app, { at });
      expect([status.state, Math.abs(Date.parse(status.nextAttemptAt) - at) < 5000]).toEqual(['waiting', true]);
      expect((await rejectionOf(client.start(op, { id: 'a', cents: 1 }))).name).toBe('KeyConflictError');
      await client.start(op, { id: 'a' }, { inline: 1 });
      expect(calls).toEqual([]);
      await client.retryNow(id);
      expect([(await result()).value, calls.length]).toEqual(['ok', 1]);
    },
  );

  withOperation(`started by ${way}, cancel ends it with no call made`, {}, async (app) => {
    const { id, result } = await start(app, { delay: '1h' });
    await app.client.cancel(id);
    const { reason, deadLetterId } = await rejectionOf(result());
    expect([reason, app.calls, (await app.letters.get(deadLetterId)).outcomeUnknown]).toEqual(['cancelled', [], false]);
  });
}

withOperation(
  'a time that has passed starts it now, and a bad option starts nothing',
  {},
  async ({ client, op, calls }) => {
    for (const [options, message] of [
      [{ dealy: '1h' }, 'has no field "dealy"'],
      [{ delay: '1h', at: new Date() }, 'left out where delay is given'],
      [{ at: 'tomorrow' }, 'a valid Date'],
      [{ delay: '400d' }, 'at most 366 d'],
      [{ priority: 0 }, 'priority is 0'],
    ])
      expect((await rejectionOf(client.start(op, { id: 'a' }, options))).message).toContain(message);
    await client.execute(op, { id: 'b' }, { at: new Date(0) });
    expect(calls.map(({ key }) => key)).toEqual(['b']);
  },
);

withOperation('dogged start takes --delay, and dogged runs lists the run', {}, async ({ op, taskQueue }) => {
  const cli = async (...args) => (await dogged([...args, '--task-queue', taskQueue]).ended).stdout;
  await cli('start', op.name, '--input', '{"id":"a"}', '--key', 'a', '--delay', '2h');
  await until(async () => /\/a +waiting .* in 1 h 59 min/.test(await cli('runs', '--operation', op.name)));
  expect(await cli('runs', '--key', 'nobody')).toBe('No open runs match.\n');
});

test.concurrent('a retry of many starts none that is not yet due, whether its time was replaced or not', async () => {
  const run = jest.fn(failing());
  const op = operation({ run, retry: { delay: '1h' } });
  const { client, worker } = await serve([op]);
  const runs = [await client.start(op, { id: 'due' })];
  for (const id of ['later', 'moved']) runs.push(await client.start(op, { id }, { delay: '30d' }));
  await client.start(op, { id: 'moved' }, { delay: '20d', replace: true });
  await attemptsMade(client, runs[0].id, 1);
  const notYet = { message: expect.stringContaining('is not to start until') };
  expect(await client.retryAll(runs)).toMatchObject({ succeeded: 1, skipped: [notYet, notYet] });
  await attemptsMade(client, runs[0].id, 2);
  await worker.stop();
  expect([(await client.retryAll(runs.slice(1))).succeeded, run.mock.calls.length]).toEqual([0, 2]);
});

test.concurrent('nor one whose wait has yet to begin, because a worker is still checking its input', async () => {
  const [checked, check] = [gate(), jest.fn(() => checked.opened)];
  const op = operation({ input: Order.refine(async () => check()) });
  const { client, taskQueue } = await serve([op]);
  const id = `${op.name}/a`;
  // As a run begins anew once it has been replaced.
  const args = [{ id: 'a' }, { dogged: 1, key: 'a', startAtMs: Date.now() + 86_400_000 }];
  await client.temporal.workflow.start(op.name, { workflowId: id, taskQueue, args });
  await until(() => check.mock.calls.length > 0);
  const { skipped } = await client.retryAll([{ id }]).finally(() => checked.open(true));
  expect(skipped).toEqual([{ id, message: expect.stringContaining('is not to start until') }]);
});
