import { setTimeout as delay } from 'node:timers/promises';
import { clientFor, failing, operation, park, serve } from '../../support/temporal';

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
