// What a run remembers from one attempt to the next, and what that costs.
import { setTimeout as delay } from 'node:timers/promises';
import { on } from 'dogged';
import { until } from 'dogged/testing';
import { throttlingProxy } from '../../support/throttle';
import { attemptsMade, operation, serve } from '../../support/temporal';
import { onActivity } from '../../support/temporal-cli';

test.concurrent('an attempt that succeeds within five seconds sends no heartbeat', async () => {
  const proxy = await throttlingProxy(process.env.TEMPORAL_ADDRESS, 'nothing');
  const op = operation({ run: ({ cents }) => delay(cents) });
  const { client } = await serve([op], { address: proxy.address });
  const heartbeats = () => proxy.methods.filter((method) => method === 'RecordActivityTaskHeartbeat').length;
  // A worker sends one as it compares its clock with Temporal's.
  await client.execute(op, { id: 'first', cents: 0 });
  await client.execute(op, { id: 'short', cents: 1500 });
  expect(heartbeats()).toBe(1);
  await client.execute(op, { id: 'long', cents: 7000 });
  expect(heartbeats()).toBe(2);
});

test.concurrent('of two error classes with one name, the recover rule is found again for the right one', async () => {
  const [Declined, Down] = [1, 2].map(() => class ApiError extends Error {});
  const op = operation({
    retry: { delay: '1h' },
    run: () => Promise.reject(new Down('down')),
    recover: [on(Declined, () => 'declined'), on(Down, () => 'later')],
  });
  const { client } = await serve([op]);
  const run = await client.start(op, { id: '1' });
  await attemptsMade(client, run.id, 1);
  // This closes the activity between attempts, so the rule is chosen with the real error gone.
  await onActivity(client, run.id, 'update-options', '--schedule-to-close-timeout', '1s');
  await until(async () => (await client.status(run.id)).state === 'recovered', { everyMs: 300 });
  expect(await run.result()).toMatchObject({ value: 'later', attempts: { length: 1 } });
});
