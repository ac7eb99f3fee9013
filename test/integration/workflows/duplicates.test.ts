// Where `run` is called twice and only the idempotency key stops a second charge, that key must be the same.
import { until } from 'dogged/testing';
import { bridgeFor, drained, events, topicWith } from '../../support/kafka';
import { sharedWorker } from '../../support/shared-worker';
import { gate } from '../../support/temporal';

const { withOperation } = sharedWorker();
const expectOneKey = (calls) =>
  expect([calls.length, new Set(calls.map((call) => call.idempotencyKey)).size]).toEqual([2, 1]);

withOperation(
  'a timed-out attempt that is still running shares its key with its retry',
  (state) => ({ timeout: 200, run: (_order, { attempt }) => attempt > 1 || (state.late = gate()).opened }),
  async ({ client, op, calls, state }) => {
    await client.execute(op, { id: '1' });
    state.late.open();
    expectOneKey(calls);
  },
);

withOperation('an inline success that is sent twice', {}, async ({ client, op, calls }) => {
  await drained(
    await bridgeFor(client, { topic: await topicWith([...events(1), ...events(1)]), operation: op, inline: 1 }),
  );
  expectOneKey(calls);
});

withOperation("another SDK's start of a finished run's id", {}, async ({ client, op, calls, taskQueue }) => {
  await client.execute(op, { id: '1' });
  await client.temporal.workflow.execute(op.name, { workflowId: `${op.name}/1`, taskQueue, args: [{ id: '1' }] });
  expectOneKey(calls);
});

withOperation('a duplicate that comes when Temporal has forgotten the run', {}, async ({ client, op, calls }) => {
  await client.execute(op, { id: '1' });
  const workflowExecution = { workflowId: `${op.name}/1` };
  await client.temporal.workflowService.deleteWorkflowExecution({ namespace: 'default', workflowExecution });
  await until(async () => (await client.execute(op, { id: '1' })) && calls.length > 1, {
    everyMs: 1000,
    timeoutMs: 150_000,
  });
  expectOneKey(calls);
});
