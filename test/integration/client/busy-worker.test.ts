import { setTimeout as delay } from 'node:timers/promises';
import { clientFor, failing, operation, park, parked, serve } from '../../support/temporal';

test('a worker that takes ten seconds to answer is not reported as missing', async () => {
  let busyUntilMs = 0;
  const slowly = async (payloads) => (await delay(Math.max(0, busyUntilMs - Date.now())), payloads);
  const dataConverter = { payloadCodecs: [{ encode: slowly, decode: async (payloads) => payloads }] };
  const op = operation({ retry: { maxAttempts: 1 }, run: failing() });
  const { taskQueue } = await serve([op], { dataConverter });
  const client = await clientFor({ taskQueue });
  const id = await park(client, op, { id: 'a' });
  busyUntilMs = Date.now() + 10_000;
  expect(await client.deadLetters.get(id)).toMatchObject({ id, state: 'parked' });
});

test('nor is one that was silent only while this process stood still', async () => {
  const op = operation({ retry: { maxAttempts: 1 }, run: failing() });
  const { client, worker, taskQueue } = await serve([op]);
  const id = await park(client, op, { id: 'a' });
  await parked(client, 1);
  await worker.stop();
  const beforeAsking = jest
    .fn()
    .mockImplementationOnce(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 13_000))
    .mockImplementationOnce(() => serve([op], { taskQueue }));
  const query = async (input, next) => (await beforeAsking(), next(input));
  const stalled = await clientFor({ taskQueue, interceptors: { workflow: [{ query }] } });
  expect(await stalled.deadLetters.get(id)).toMatchObject({ id, state: 'parked' });
});
