import { Worker } from '@temporalio/worker';
import { until } from 'dogged/testing';
import { prebuiltPath } from '../../../dist/worker/bundle';
import { listen } from '../../support/http';
import { launch } from '../../support/processes';
import { clientFor, failing, gate, operation, rejectionOf, serve, unique } from '../../support/temporal';
import { waitsFor } from '../../support/waits';

const fast = (fields) => operation({ fastStart: true, ...fields });
const historyOf = (client, id) => client.temporal.workflow.getHandle(id).fetchHistory();
const activitiesIn = ({ events }) => events.flatMap((event) => event.activityTaskScheduledEventAttributes ?? []);

test.concurrent(
  'a first attempt that succeeds takes one workflow task, and later ones are the usual activity',
  async () => {
    const op = fast({ run: ({ id }, { attempt }) => (id === 'flaky' && attempt < 3 ? failing()() : 'paid') });
    const { client } = await serve([op]);
    await client.execute(op, { id: 'sound' });
    const { events } = await historyOf(client, `${op.name}/sound`);
    expect([
      events.filter((event) => event.workflowTaskStartedEventAttributes).length,
      activitiesIn({ events }),
    ]).toEqual([1, []]);

    expect((await client.execute(op, { id: 'flaky' })).attempts.map(({ attempt }) => attempt)).toEqual([1, 2, 3]);
    const history = await historyOf(client, `${op.name}/flaky`);
    expect(activitiesIn(history)).toMatchObject([{ retryPolicy: { maximumAttempts: 2 } }]);
    await Worker.runReplayHistory({ workflowBundle: { codePath: prebuiltPath() } }, history, `${op.name}/flaky`);
  },
);

// Once a worker has renewed its workflow task, the next worker replays that task and does not do it over.
for (const [when, isRenewed] of [
  ['at once', false],
  ['after its task was renewed', true],
]) {
  test.concurrent(
    `a worker killed in the first attempt, ${when}, leaves a doubt, whatever the next worker's definition`,
    async () => {
      const charged = [];
      const url = await listen((request, response) => (charged.push(request.url), response.end()));
      const [name, taskQueue] = [unique('op'), unique('queue')];
      const doomed = launch(process.execPath, [require.resolve('../../fixtures/fast-worker.js')], {
        env: { NAME: name, QUEUE: taskQueue, PROVIDER: url },
      });
      await doomed.said(/ready/);
      const client = await clientFor({ taskQueue });
      const handle = await client.start(fast({ name }), { id: 'a' });
      await until(() => charged.length === 1);
      const hasCompletedATask = async () =>
        (await historyOf(client, handle.id)).events.some((event) => event.workflowTaskCompletedEventAttributes);
      if (isRenewed) await until(hasCompletedATask, { everyMs: 200 });
      await doomed.end('SIGKILL');

      const run = jest.fn();
      await serve([operation({ name, fastStart: isRenewed, run, reconcile: () => ({ value: 'found' }) })], {
        taskQueue,
      });
      expect(await handle.result()).toMatchObject({
        value: 'found',
        attempts: [{ outcome: 'reconciled', error: { type: 'WorkerLostError' } }],
      });
      expect(run).not.toHaveBeenCalled();
    },
  );
}

test.concurrent('a pause holds it, and a signal before its first task is no doubt', async () => {
  const [run, reconcile] = [jest.fn(() => 'paid'), jest.fn()];
  const op = fast({ run, reconcile });
  const taskQueue = unique('queue');
  const client = await clientFor({ taskQueue });
  await client.pause(op);
  const handles = [await client.start(op, { id: 'a' }), await client.start(op, { id: 'b' })];
  await client.retryNow(handles[1].id);
  await serve([op], { taskQueue });
  await waitsFor(client, handles[0].id, /resumed/);
  expect(run).not.toHaveBeenCalled();
  await client.resume(op);
  await Promise.all(handles.map((handle) => handle.result()));
  expect([run.mock.calls.length, reconcile.mock.calls.length]).toEqual([2, 0]);
});

test.concurrent('an answer or a replacement that comes during the first attempt makes no second call', async () => {
  const replied = gate();
  const run = jest.fn((_order, context) => replied.opened.then(() => context.pending({ timeout: '1h' })));
  const op = fast({ run });
  const { client } = await serve([op]);
  const handle = await client.start(op, { id: 'a' });
  await until(() => run.mock.calls.length === 1);
  const signalled = jest.spyOn(client.temporal.workflowService, 'signalWithStartWorkflowExecution');
  const [settled, replaced] = [
    client.settle(op, 'a', { value: 'paid' }),
    rejectionOf(client.start(op, { id: 'a', cents: 2 }, { replace: true })),
  ];
  await until(() => signalled.mock.results.length === 2);
  await Promise.all(signalled.mock.results.map(({ value }) => value));
  replied.open();
  await Promise.all([settled, replaced]);
  expect([(await handle.result()).value, run.mock.calls.length]).toEqual(['paid', 1]);
});

test.concurrent(
  'slow first attempts leave the worker room for its other runs, and take none from another worker',
  async () => {
    const slow = gate();
    const called = [];
    const [op, other] = [fast({ run: ({ id }) => (called.push(id), slow.opened) }), operation()];
    const { client } = await serve([op, other]);
    const handles = await Promise.all(Array.from({ length: 50 }, (_each, id) => client.start(op, { id: String(id) })));
    await until(() => new Set(called).size === 50);
    await client.execute(other, { id: 'a' });
    const elsewhere = fast();
    await (await serve([elsewhere])).client.execute(elsewhere, { id: 'a' });
    expect(activitiesIn(await historyOf(client, `${elsewhere.name}/a`))).toEqual([]);
    slow.open();
    await Promise.all(handles.map((handle) => handle.result()));
    // On a busy machine Temporal may time a workflow task out. Its call is then in doubt, and nothing else repeats one.
    const timeoutsOf = async (id) =>
      (await historyOf(client, `${op.name}/${id}`)).events.filter((event) => event.workflowTaskTimedOutEventAttributes);
    const repeated = called.filter((id, place) => called.indexOf(id) < place);
    expect(await Promise.all(repeated.map(timeoutsOf))).not.toContainEqual([]);
  },
);

test('it is refused beside what only a task queue can do', () => {
  for (const field of [
    { rateLimit: { perSecond: 1 } },
    { concurrency: 1 },
    { priority: 1 },
    { tenant: () => 't' },
    { timeout: '2m' },
  ])
    expect(() => fast(field)).toThrow(/where fastStart is given/);
});
