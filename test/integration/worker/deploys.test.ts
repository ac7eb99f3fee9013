import { startMonitor } from 'dogged';
import { until } from 'dogged/testing';
import { stopAtEnd } from '../../support/cleanup';
import { scratchFile } from '../../support/processes';
import { failing, operation, park, serve, unique } from '../../support/temporal';
import { temporal } from '../../support/temporal-cli';

test('with Worker Versioning and PINNED as the default, a dead letter and its redrive follow the current version', async () => {
  const [name, taskQueue, deploymentName] = [unique('op'), unique('queue'), unique('shop')];
  const deploy = async (buildId, run) => {
    const workerDeploymentOptions = {
      useWorkerVersioning: true,
      version: { deploymentName, buildId },
      defaultVersioningBehavior: 'PINNED',
    };
    const app = await serve([operation({ name, run, retry: { maxAttempts: 1 } })], {
      taskQueue,
      temporal: { workerDeploymentOptions },
    });
    const current = ['--deployment-name', deploymentName, '--build-id', buildId, '--yes'];
    await until(() => temporal('worker', 'deployment', 'set-current-version', ...current), { everyMs: 500 });
    return app;
  };
  const faulty = await deploy('1', failing('the old fault'));
  const ids = [await park(faulty.client, name, { id: '1' }), await park(faulty.client, name, { id: '2' })];
  const { client, letters } = await deploy('2', () => 'mended');
  // The change of version takes a moment to reach every part of the task queue.
  await until(() => client.execute(name, { id: unique('probe') }));
  expect((await letters.redrive(ids[0])).value).toBe('mended');
  await faulty.worker.stop();
  expect((await letters.redrive(ids[1])).value).toBe('mended');
});

test('a workflow that a deploy has left unable to replay shows in a metric and the log, and leaves its worker ready', async () => {
  const flow = (body) =>
    scratchFile(
      'flows.js',
      `const wf = require('@temporalio/workflow'); exports.flow = async () => { ${body}; await wf.condition(() => false); };`,
    );
  const before = await serve([], { workflowsPath: flow('await wf.sleep(1)') });
  const { taskQueue, client } = before;
  const handle = await client.temporal.workflow.start('flow', { workflowId: unique('flow'), taskQueue });
  await until(async () => (await handle.describe()).historyLength >= 9);
  await before.worker.stop();
  const { worker, logs } = await serve([], { taskQueue, workflowsPath: flow("await wf.startChild('other')") });
  const { url } = stopAtEnd(await startMonitor({ worker, port: 0 }));
  await handle.signal('wake');
  const metrics = async () => (await fetch(`${url}/metrics`)).text();
  await until(async () => (await metrics()).includes(`dogged_runs_stuck{task_queue="${taskQueue}"} 1`), {
    everyMs: 500,
  });
  expect(logs).toContainEqual(
    expect.objectContaining({ id: handle.workflowId, why: expect.stringMatching(/ondeterminism/) }),
  );
  expect((await fetch(`${url}/readyz`)).status).toBe(200);
  await handle.terminate();
  expect(await worker.stuckRuns()).toEqual([]);
});
