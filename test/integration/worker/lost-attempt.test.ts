// A provider remembers a key from the call on. However a call's record is lost, its doubt must be as old as the call.
import { until } from 'dogged/testing';
import { listen } from '../../support/http';
import { bridgeFor, events, topicWith } from '../../support/kafka';
import { dogged, launch } from '../../support/processes';
import { temporal } from '../../support/temporal-cli';
import { clientFor, collect, gate, operation, parked, rejectionOf, serve, unique } from '../../support/temporal';
import { DOOMED } from '../../support/times';
import { hasPassed } from '../../support/waits';

const KEY_LIFETIME_MS = 5000;

const throughKafka = (route) => async (client, op) =>
  bridgeFor(client, { topic: await topicWith(events(1)), operation: op, ...route });
const STARTS = {
  workflow: (client, op) => client.start(op, { id: 'a' }),
  batch: throughKafka({ batch: { size: 1 } }),
};

/** Kills a process during its call to the provider, and resolves when the provider has forgotten that key. */
async function loseACall(variables, start, duringTheCall) {
  const charged = [];
  const url = await listen((request, response) => (charged.push(request.url), response.end()));
  const [name, taskQueue] = [unique('op'), unique('queue')];
  const env = { NAME: name, QUEUE: taskQueue, PROVIDER: url, ...DOOMED, ...variables };
  const doomed = launch(process.execPath, [require.resolve('../../fixtures/fast-worker.js')], { env });
  await doomed.said(/ready/);
  const op = operation({ name, run: jest.fn(), keyLifetime: KEY_LIFETIME_MS });
  const client = await clientFor({ taskQueue });
  await start?.(client, op, taskQueue);
  await until(() => charged.length === 1);
  await duringTheCall?.(client, op);
  await Promise.all([doomed.end('SIGKILL'), hasPassed(KEY_LIFETIME_MS)]);
  return { op, client, taskQueue };
}

async function expectOnlyAPersonMayRunIt(client, reason) {
  const [letter] = await parked(client, 1);
  expect(letter.reason).toBe(reason);
  expect(await rejectionOf(client.deadLetters.redrive(letter.id))).toMatchObject({ code: 'unsafe' });
}

test.concurrent.each([
  ['workflow', 3, 'key-expired'],
  ['workflow', 1, 'exhausted'],
  ['batch', 3, 'key-expired'],
  ['batch', 1, 'exhausted'],
])("a key's lifetime counts from a lost attempt of a %s (maxAttempts: %i)", async (mode, maxAttempts, reason) => {
  const { op, client, taskQueue } = await loseACall({ MAX_ATTEMPTS: maxAttempts }, STARTS[mode]);
  await serve([op], { taskQueue });
  await expectOnlyAPersonMayRunIt(client, reason);
  expect(op.definition.run).not.toHaveBeenCalled();
});

const hasBeenSent = (client, id, name) =>
  until(async () => {
    const { events: all } = await client.temporal.workflow.getHandle(id).fetchHistory();
    return all.some((event) => event.workflowExecutionSignaledEventAttributes?.signalName === name);
  });

test.concurrent(
  'a second card that waits for the last attempt is refused when that is lost with its worker',
  async () => {
    let secondCard;
    const { op, client, taskQueue } = await loseACall({ MAX_ATTEMPTS: 1 }, STARTS.workflow, (asker, asked) => {
      secondCard = rejectionOf(asker.start(asked, { id: 'a', cents: 2 }, { replace: 'unless-done' }));
      secondCard.catch(() => undefined);
      return hasBeenSent(asker, `${asked.name}/a`, 'replace');
    });
    await serve([op], { taskQueue });
    await secondCard;
    expect(await parked(client, 1)).toMatchObject([{ inDoubt: true }]);
    expect(op.definition.run).not.toHaveBeenCalled();
  },
);

test.concurrent('a lost last attempt is on record, though a value has come before any worker', async () => {
  const { op, client, taskQueue } = await loseACall({ MAX_ATTEMPTS: 1 }, STARTS.workflow);
  const id = `${op.name}/a`;
  await until(async () => (await client.status(id)).missing);
  await client.settle(op, 'a', { value: 'paid by link' });
  await serve([op], { taskQueue });
  const { attempts } = await client.execute(op, { id: 'a' });
  expect(attempts).toMatchObject([{ error: { type: 'WorkerLostError' }, outcome: 'settled' }]);
});

test.concurrent(
  "a lost last attempt is in doubt, though its workflow's timeout comes before reconcile's answer",
  async () => {
    const start = (client, { name }, taskQueue) =>
      client.temporal.workflow.start(name, {
        workflowId: `${name}/a`,
        taskQueue,
        args: [{ id: 'a' }],
        workflowExecutionTimeout: '60s',
      });
    const { op, client, taskQueue } = await loseACall({ MAX_ATTEMPTS: 1 }, start);
    const search = gate();
    await serve([operation({ name: op.name, reconcile: () => search.opened })], { taskQueue });
    const { reason } = await rejectionOf(client.execute(op, { id: 'a' })).finally(search.open);
    expect([reason, await parked(client, 1)]).toMatchObject(['deadline', [{ inDoubt: true }]]);
  },
);

test.concurrent('with no worker, an attempt that was lost is said to be unread, and not absent', async () => {
  const { op, client } = await loseACall({}, STARTS.workflow);
  await until(async () => /its worker was lost/.test((await client.status(`${op.name}/a`)).missing));
  expect(await client.history(op, 'a')).toMatchObject({ missing: expect.stringContaining('may have been made') });
});

test.concurrent('it counts from an inline attempt that died with its bridge', async () => {
  const topic = await topicWith(events(1));
  const { op, client, taskQueue } = await loseACall({ TOPIC: topic });
  await Promise.all([serve([op], { taskQueue }), bridgeFor(client, { topic, operation: op, inline: 1 })]);
  await expectOnlyAPersonMayRunIt(client, 'key-expired');
  expect(op.definition.run).not.toHaveBeenCalled();
});

test.concurrent('it counts from the call of a run that had succeeded, and is then reset', async () => {
  const op = operation({ run: jest.fn(), keyLifetime: KEY_LIFETIME_MS });
  const { client } = await serve([op]);
  await client.execute(op, { id: 'a' });
  await hasPassed(KEY_LIFETIME_MS);
  const where = ['--workflow-id', `${op.name}/a`, '--type', 'FirstWorkflowTask'];
  await temporal('workflow', 'reset', ...where, '--reason', 'a test');
  await expectOnlyAPersonMayRunIt(client, 'key-expired');
  expect(op.definition.run).toHaveBeenCalledTimes(1);
});

test.concurrent.each(['workflow', 'batch'])('a checkpoint of a %s outlives its worker', async (mode) => {
  const called = gate();
  const url = await listen(() => called.open(Date.now()));
  const [op, taskQueue] = [operation({ run: jest.fn() }), unique('queue')];
  const env = { OPERATION: JSON.stringify({ name: op.name, url }), ...DOOMED };
  const doomed = dogged(['worker', '-c', 'test/fixtures/doomed.config.js', '--task-queue', taskQueue], { env });
  const client = await clientFor({ taskQueue });
  await STARTS[mode](client, op);
  const calledAtMs = await called.opened;
  const { id } = await until(async () => (await collect(client.runs({ operation: op })))[0], { everyMs: 200 });
  const heartbeatAtMs = async () =>
    (await client.temporal.workflow.getHandle(id).describe()).raw.pendingActivities[0].lastHeartbeatTime.seconds * 1000;
  await until(async () => (await heartbeatAtMs()) > calledAtMs + 1000, { everyMs: 200 });
  await doomed.end('SIGKILL');
  await serve([op], { taskQueue });
  const [, context] = await until(() => op.definition.run.mock.calls[0]);
  expect(context).toMatchObject({ checkpoint: { page: 7 }, inDoubt: true });
});
