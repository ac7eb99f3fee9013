import { until } from 'dogged/testing';
import { TemporalConnection } from '../../../dist/client/connection/connection';
import { readSettings } from '../../../dist/client/connection/settings';
import { isAheadOf } from '../../../dist/worker/ahead-of-history';
import { scratchFile } from '../../support/processes';
import { serve, unique } from '../../support/temporal';

const NOTES_TIMES = `const wf = require('@temporalio/workflow');
exports.notesTimes = async () => {
  const times = [];
  wf.setHandler(wf.defineSignal('note'), () => void times.push(Date.now()));
  wf.setHandler(wf.defineQuery('times'), () => times);
  await wf.condition(() => false);
};`;

/** A workflow whose worker has gone, as in a deploy. */
async function leftAlone() {
  const workflowsPath = scratchFile('flows.js', NOTES_TIMES);
  const { client, worker, taskQueue } = await serve([], { workflowsPath });
  const handle = await client.temporal.workflow.start('notesTimes', { workflowId: unique('flow'), taskQueue });
  await handle.query('times');
  await worker.stop();
  const { workflowService, options, connection: grpc } = client.temporal;
  await workflowService.resetStickyTaskQueue({ namespace: options.namespace, execution: handle });
  const connection = new TemporalConnection(readSettings({ taskQueue }), grpc);
  const ask = () => connection.query(handle.workflowId, 'times');
  return { handle, ask, comeBack: () => serve([], { taskQueue, workflowsPath }) };
}

test.concurrent('a signal that overtakes a query is run at the time that its history gives', async () => {
  const { handle, ask, comeBack } = await leftAlone();
  const asking = ask();
  // Nothing shows that a query has reached its task queue. One that is late makes this test easier, and never fails it.
  await new Promise((resolve) => setTimeout(resolve, 500));
  await handle.signal('note');
  const { worker } = await comeBack();
  await asking;
  const live = await until(async () => ((await ask()).length > 0 ? ask() : undefined));
  await worker.stop();
  await comeBack();
  expect(live).toEqual(await ask());
});

test.concurrent('a workflow that was terminated before it had read a signal still answers', async () => {
  const { handle, ask, comeBack } = await leftAlone();
  await handle.signal('note');
  await handle.terminate();
  await comeBack();
  expect(await ask()).toHaveLength(1);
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
