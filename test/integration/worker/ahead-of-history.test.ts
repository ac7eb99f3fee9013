import { setTimeout as sleep } from 'node:timers/promises';
import { TemporalConnection } from '../../../dist/client/connection/connection';
import { readSettings } from '../../../dist/client/connection/settings';
import { isAheadOf } from '../../../dist/worker/ahead-of-history';
import { scratchFile } from '../../support/processes';
import { serve, times, unique } from '../../support/temporal';

const NOTES_TIMES = `const wf = require('@temporalio/workflow');
exports.notesTimes = async () => {
  const times = [];
  wf.setHandler(wf.defineSignal('note'), () => void times.push(Date.now()));
  wf.setHandler(wf.defineQuery('times'), () => times);
  await wf.condition(() => false);
};`;

/** Workflows whose worker has gone, as in a deploy. */
async function leftAlone(count) {
  const workflowsPath = scratchFile('flows.js', NOTES_TIMES);
  const { client, worker, taskQueue } = await serve([], { workflowsPath });
  const { workflow, workflowService, options, connection: grpc } = client.temporal;
  const flows = await times(count, () => workflow.start('notesTimes', { workflowId: unique('flow'), taskQueue }));
  const connection = new TemporalConnection(readSettings({ taskQueue }), grpc);
  const askAll = () => Promise.all(flows.map(({ workflowId }) => connection.query(workflowId, 'times')));
  await askAll();
  await worker.stop();
  for (const execution of flows)
    await workflowService.resetStickyTaskQueue({ namespace: options.namespace, execution });
  // With one poller on the task queue, most queries are taken before the workflow tasks that have come after them.
  const temporal = { maxConcurrentWorkflowTaskExecutions: 2, maxConcurrentWorkflowTaskPolls: 2 };
  return { flows, askAll, comeBack: () => serve([], { taskQueue, workflowsPath, temporal }) };
}

test.concurrent('a signal that overtakes a query is run at the time that its history gives', async () => {
  const { flows, askAll, comeBack } = await leftAlone(6);
  const asking = askAll();
  // Nothing shows that a query has reached its task queue. One that is late makes this test easier, and never fails it.
  await sleep(500);
  for (const flow of flows) await flow.signal('note');
  const { worker } = await comeBack();
  await asking;
  const live = await askAll();
  await worker.stop();
  await comeBack();
  expect(live.flat()).toHaveLength(6);
  expect(live).toEqual(await askAll());
});

test.concurrent('a workflow that was terminated before it had read a signal still answers', async () => {
  const { flows, askAll, comeBack } = await leftAlone(1);
  await flows[0].signal('note');
  await flows[0].terminate();
  await comeBack();
  expect((await askAll()).flat()).toHaveLength(1);
});

test.each([
  ['its task has been finished', 'TaskScheduled TaskStarted | TaskCompleted', false],
  ['only commands have come since', 'TaskScheduled TaskStarted TaskCompleted ExecutionUpdateAccepted |', false],
  ['its task has not begun', 'TaskCompleted ExecutionSignaled TaskScheduled |', true],
  ['its task has begun since', 'TaskCompleted TaskScheduled | TaskStarted TaskCompleted', true],
  ['its task is with another worker', 'TaskCompleted TaskScheduled TaskStarted |', true],
  ['that worker has died', 'TaskScheduled TaskStarted | TaskTimedOut TaskScheduled TaskStarted TaskCompleted', true],
  ['the workflow has timed out', 'TaskCompleted TaskScheduled ExecutionTimedOut |', false],
])('whether a copy is ahead of its history where %s', (_where, history, isAhead) => {
  const names = history.split(' ');
  const events = names.filter((name) => name !== '|').map((name) => ({ [`workflow${name}EventAttributes`]: {} }));
  expect(isAheadOf(events, names.indexOf('|'))).toBe(isAhead);
});
