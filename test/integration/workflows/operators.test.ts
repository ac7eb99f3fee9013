// What Temporal's own timeouts and commands do to a run or a dead letter.
import { on } from 'dogged';
import { until } from 'dogged/testing';
import { dogged } from '../../support/processes';
import { sharedWorker } from '../../support/shared-worker';
import {
  attemptsMade,
  BankError,
  collect,
  failing,
  operation,
  park,
  parked,
  rejectionOf,
  serve,
} from '../../support/temporal';
import { onActivity, temporal } from '../../support/temporal-cli';

const { withOperation } = sharedWorker();
const never = (_order, { signal }) =>
  new Promise((_resolve, reject) => signal.addEventListener('abort', () => reject(signal.reason)));
const ended = (client, id) =>
  until(
    async () => {
      const status = await client.status(id);
      return !/running|waiting/.test(status.state) && status;
    },
    { everyMs: 300 },
  );

async function startWithTimeout({ client, op, taskQueue }, workflowExecutionTimeout) {
  const workflowId = `${op.name}/1`;
  await client.temporal.workflow.start(op.name, {
    workflowId,
    taskQueue,
    args: [{ id: '1' }],
    workflowExecutionTimeout,
  });
  return workflowId;
}

withOperation(
  "a wait that would pass the workflow's timeout ends the run with its one call, its error and its recover rule",
  { retry: { maxAttempts: 1_000_000, delay: '1h' }, run: failing(), recover: [on(BankError, () => 'later')] },
  async (app) => {
    const { value, attempts, deadLetterId } = await ended(app.client, await startWithTimeout(app, '10m'));
    expect([value, attempts.length]).toEqual(['later', 1]);
    expect(await app.letters.get(deadLetterId)).toMatchObject({
      reason: 'deadline',
      outcomeUnknown: false,
      error: { type: 'BankError' },
    });
  },
);

withOperation(
  "a run whose workflow's timeout falls inside an attempt is parked before it, in doubt",
  { timeout: '1h', run: never },
  async (app) => {
    const status = await ended(app.client, await startWithTimeout(app, '16s'));
    expect(status).toMatchObject({ reason: 'deadline', attempts: [{ outcome: 'unknown' }] });
    expect((await app.letters.get(status.deadLetterId)).outcomeUnknown).toBe(true);
  },
);

withOperation(
  'so is one whose reconcile would outlast it',
  { timeout: '1h', run: never, reconcile: () => new Promise((resolve) => setTimeout(resolve, 15_000)) },
  async (app) => {
    expect(await ended(app.client, await startWithTimeout(app, '24s'))).toMatchObject({
      reason: 'deadline',
      attempts: [{ outcome: 'unknown' }],
      deadLetterId: expect.any(String),
    });
  },
);

withOperation(
  '"temporal activity fail" leaves on record the calls that were made, and says what ended the run',
  {
    retry: { maxAttempts: 20, delay: 10 },
    run: (order, context) => (context.attempt < 3 ? failing()() : never(order, context)),
  },
  async ({ client, op, calls }) => {
    const run = await client.start(op, { id: '1' });
    await until(() => calls.length === 3);
    await onActivity(client, run.id, 'fail', '--reason', 'stop this', '--detail', '"by on-call"');
    const { reason, cause, attempts } = await rejectionOf(run.result());
    expect([reason, cause.message]).toEqual(['terminated', expect.stringContaining('stop this')]);
    expect(attempts.map(({ error, outcome }) => [error.type, outcome])).toEqual([
      ['BankError', undefined],
      ['BankError', undefined],
      ['ActivityFailedError', 'unknown'],
    ]);
  },
);

withOperation(
  '"temporal activity complete" ends the run with that value',
  { retry: { delay: '1h' }, run: failing() },
  async ({ client, op, calls }) => {
    const values = ['TXN-1', null, { status: 'held' }];
    for (const [index, value] of values.entries()) {
      const run = await client.start(op, { id: String(index) });
      await attemptsMade(client, run.id, 1);
      await onActivity(client, run.id, 'complete', '--result', JSON.stringify(value));
      expect(await run.result()).toMatchObject({
        status: 'succeeded',
        value,
        attempts: [{ error: { type: 'BankError' } }, { outcome: 'reconciled' }],
      });
    }
    expect(calls).toHaveLength(3);
  },
);

const declined = { retry: { maxAttempts: 1 }, run: ({ cents }) => cents ?? failing()() };

withOperation(
  'a paused dead letter stays in the list, and is refused by name until it is unpaused',
  declined,
  async ({ client, op, letters }) => {
    const id = await park(client, op, { id: '1' });
    await letters.get(id);
    await temporal('workflow', 'pause', '--workflow-id', id);
    const entries = await until(async () => {
      const listed = await collect(letters.list({ operation: op.name }));
      return listed[0]?.paused && listed;
    });
    expect(await rejectionOf(letters.discard(id))).toMatchObject({
      code: 'busy',
      message: expect.stringContaining('unpause'),
    });
    expect(await (await letters.redriveAll(entries)).result()).toMatchObject({ skipped: 1 });
    await temporal('workflow', 'unpause', '--workflow-id', id);
    expect((await letters.redrive(id, { patch: { cents: 1 } })).value).toBe(1);
  },
);

withOperation(
  "signals and updates that are not Dogged's leave a dead letter as it was",
  declined,
  async ({ client, op, letters }) => {
    const id = await park(client, op, { id: '1' });
    const handle = client.temporal.workflow.getHandle(id);
    for (const name of ['park', 'request'])
      for (const args of [[], [null], ['text'], [{}]]) await handle.signal(name, ...args);
    expect((await rejectionOf(handle.executeUpdate('act', { args: [null] }))).cause.message).toContain('not a request');
    expect((await letters.redrive(id, { patch: { cents: 1 } })).value).toBe(1);
  },
);

test.concurrent('doctor counts what was terminated, and collect parks it in doubt, once', async () => {
  const asked = [];
  const op = operation({
    retry: { delay: '1h' },
    run: ({ id, cents }) => cents ?? failing('no', { retryable: id !== 'letter' })(),
    reconcile: ({ id }) => void asked.push(id),
  });
  const { client, letters, taskQueue } = await serve([op]);
  const cli = async (...args) =>
    (await dogged([...args, '--task-queue', taskQueue], { env: { KAFKA_BROKERS: '' } }).ended).stdout;
  const letterId = await park(client, op, { id: 'letter' });
  await client.temporal.workflow.start(op.name, {
    workflowId: `${op.name}/foreign`,
    taskQueue,
    args: [{ id: 'foreign' }],
  });
  const named = await client.start(op.name, { id: 'run' });
  const runIds = ['run', 'foreign'].map((key) => `${op.name}/${key}`);
  for (const id of runIds) await attemptsMade(client, id, 1);
  for (const id of [named.id, ...runIds, letterId])
    await client.temporal.workflow.getHandle(id).terminate('by mistake');
  expect(await rejectionOf(letters.redrive(letterId))).toMatchObject({
    code: 'closed',
    message: expect.stringContaining('dlq collect'),
  });
  await until(async () => /warn +Terminated +2 runs and 1 dead letter/.test(await cli('doctor')));

  expect(await cli('dlq', 'collect')).toContain('3 workflows collected');
  const open = await Promise.all((await parked(client, 3)).map(({ id }) => letters.get(id)));
  expect(open.map(({ outcomeUnknown, attempts }) => [outcomeUnknown, attempts.length])).toEqual(
    Array(3).fill([true, 1]),
  );
  expect((await client.status(runIds[0])).error.message).toContain('by mistake');
  expect(await letters.collect()).toEqual([]);
  for (const { id } of open) await letters.redrive(id, { patch: { cents: 1 } });
  expect([...new Set(asked)].sort()).toEqual(['foreign', 'letter', 'run']);
});
