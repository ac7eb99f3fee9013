import { Metadata } from '@grpc/grpc-js';
import { z } from 'zod';
import { sharedWorker } from '../../../support/shared-worker';
import { clientFor, failing, park } from '../../../support/temporal';

const { withOperation } = sharedWorker();
const down = { input: z.object({ id: z.string(), blob: z.string() }), retry: { maxAttempts: 1 }, run: failing() };

/** A client of its own, whose updates go through `intercept`. */
async function clientWith(taskQueue, intercept) {
  const client = await clientFor({ taskQueue });
  const service = client.temporal.workflowService;
  const update = service.updateWorkflowExecution.bind(service);
  service.updateWorkflowExecution = (request) => intercept(() => update(request));
  return client;
}

withOperation('large requests to one dead letter never share a workflow task', down, async ({ taskQueue, op }) => {
  let [underWay, mostUnderWay] = [0, 0];
  const client = await clientWith(taskQueue, (send) => {
    mostUnderWay = Math.max(mostUnderWay, ++underWay);
    return send().finally(() => underWay--);
  });
  const id = await park(client, op, { id: '1', blob: '' });
  const inputs = [...'abcdefgh'].map((letter) => ({ id: '1', blob: letter.repeat(600_000) }));
  const previews = await Promise.all(inputs.map((input) => client.deadLetters.preview(id, { input })));
  expect([mostUnderWay, previews.filter(({ refusal }) => refusal)]).toEqual([1, []]);
});

withOperation('an action whose workflow task was thrown away is sent again', down, async ({ taskQueue, op }) => {
  // The server's own words. When it says them cannot be arranged from outside.
  const details = 'Unable to perform workflow execution update due to unexpected workflow task failure.';
  const refusals = [Object.assign(new Error(details), { code: 9, details, metadata: new Metadata() })];
  const client = await clientWith(taskQueue, (send) => (refusals.length > 0 ? Promise.reject(refusals.pop()) : send()));
  const id = await park(client, op, { id: '1', blob: '' });
  await client.deadLetters.discard(id);
  expect([refusals, (await client.deadLetters.get(id)).state]).toEqual([[], 'discarded']);
});
