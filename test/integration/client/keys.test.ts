// One key has one run, however it is started and whoever asks.
import { randomUUID } from 'node:crypto';
import { bridgeFor, events, topicWith } from '../../support/kafka';
import { sharedWorker } from '../../support/shared-worker';
import { attemptsMade, collect, failing, operation, parked, rejectionOf, serve } from '../../support/temporal';

const { withOperation } = sharedWorker();
const retrying = { retry: { delay: '1h', maxAttempts: 5 }, run: failing() };

withOperation(
  'status, retryNow, cancel and result of a start by name all reach the run that has the key',
  retrying,
  async ({ client, op, calls }) => {
    const real = await client.start(op, { id: '1' });
    await attemptsMade(client, real.id, 1);
    const named = await client.start(op.name, { id: '1' });
    expect((await attemptsMade(client, named.id, 1)).id).toBe(real.id);
    await client.retryNow(named.id);
    await attemptsMade(client, real.id, 2);
    await client.cancel(named.id);
    for (const run of [named, real]) {
      expect(await rejectionOf(run.result())).toMatchObject({
        reason: 'cancelled',
        deadLetterId: `dlq/${real.id}`,
        attempts: { length: 2 },
      });
    }
    expect(calls).toHaveLength(2);
  },
);

withOperation(
  'a start by name with other content is a conflict, and cannot cancel that run',
  retrying,
  async ({ client, op }) => {
    const real = await client.start(op, { id: '1', cents: 1 });
    const named = await client.start(op.name, { id: '1', cents: 2 });
    expect((await rejectionOf(named.result())).name).toBe('KeyConflictError');
    expect((await rejectionOf(client.cancel(named.id))).name).toBe('RunNotFoundError');
    await attemptsMade(client, real.id, 1);
  },
);

test.concurrent('a cancel that comes before any worker has seen the start still reaches the run', async () => {
  const op = operation(retrying);
  const { worker, client, taskQueue } = await serve([op]);
  const real = await client.start(op, { id: '1' });
  await attemptsMade(client, real.id, 1);
  await worker.stop();
  const named = await client.start(op.name, { id: '1' });
  await client.cancel(named.id);
  await serve([op], { taskQueue });
  expect((await rejectionOf(real.result())).reason).toBe('cancelled');
  expect((await rejectionOf(named.result())).attempts).toHaveLength(1);
});

test.concurrent('a key that another task queue holds is refused, or parked on the queue that asked', async () => {
  const run = jest.fn(() => 'paid');
  const op = operation({ run });
  const [first, second, third] = await Promise.all([serve([op]), serve([op]), serve([op])]);
  await first.client.execute(op, { id: 'e0' });
  for (const target of [op, op.name]) {
    expect(await rejectionOf(second.client.execute(target, { id: 'e0' }))).toMatchObject({
      name: 'KeyConflictError',
      message: expect.stringContaining(`belongs to the task queue "${first.taskQueue}"`),
    });
  }
  await bridgeFor(second.client, { topic: await topicWith(events(1)), operation: op });
  await third.client.temporal.workflow.start(op.name, {
    workflowId: randomUUID(),
    taskQueue: third.taskQueue,
    args: [{ id: 'e0' }],
  });
  for (const { client, letters } of [second, third]) {
    const [{ id, reason }] = await parked(client, 1);
    expect([reason, (await rejectionOf(letters.redrive(id))).code]).toEqual(['conflict', 'conflict']);
  }
  expect([await collect(first.letters.list()), run.mock.calls.length]).toEqual([[], 1]);
});
