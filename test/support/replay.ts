import { Worker } from '@temporalio/worker';
import { workflowBundle } from '../../dist/worker/bundle';
import { collect, recordingLogger } from './temporal';

/** Runs every workflow of the task queue again over its history, as another worker would. Gives what went wrong. */
export async function unreplayable({ client, taskQueue }) {
  const options = { workflowBundle: await workflowBundle({ settings: { logger: recordingLogger() } }) };
  const histories = client.temporal.workflow.list({ query: `TaskQueue = '${taskQueue}'` }).intoHistories();
  const results = await collect(Worker.runReplayHistories(options, histories));
  expect(results.length).toBeGreaterThan(0);
  return results.flatMap(({ workflowId, error }) => (error ? `${workflowId}: ${error.message}` : []));
}
