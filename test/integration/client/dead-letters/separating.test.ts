import { until } from 'dogged/testing';
import { separate } from '../../../../dist/activities/shared/separate';
import { connectionOf } from '../../../../dist/client/client';
import { readSharedLetter } from '../../../../dist/client/dead-letters/read';
import { bridgeFor, drained, events, topicWith } from '../../../support/kafka';
import { failing, operation, parked, serve } from '../../../support/temporal';

test('an answer counts that comes while its event is leaving a shared dead letter, and so is in two workflows', async () => {
  const op = operation({ retry: { maxAttempts: 1 }, run: failing() });
  const { client, letters } = await serve([op]);
  await drained(await bridgeFor(client, { topic: await topicWith(events(2)), operation: op, batch: true }));
  const [{ id, key }] = await parked(client, 2);
  // As it stands between the start of the event's own workflow and the change to the shared one's memo.
  const connection = connectionOf(client);
  await separate({ connection, operations: new Map([[op.name, op]]) }, id, await readSharedLetter(connection, id));
  await until(async () => (await client.temporal.workflow.count(`WorkflowId = '${id}'`)).count === 1);

  await client.settle(op, key, { value: 'paid' });
  await until(async () => (await letters.get(id)).state === 'resolved');
  expect(await letters.get(id)).toMatchObject({ state: 'resolved', value: 'paid' });
});
