import { until } from 'dogged/testing';
import { failing, operation, park, serve } from '../support/temporal';

test("an entry that has failed 200 redrives stays within Temporal's limits, and can still be mended", async () => {
  let calls = 0;
  const op = operation({
    retry: { maxAttempts: 1 },
    run: ({ cents }) => cents ?? failing(`call ${++calls}: ${'x'.repeat(2000)}`)(),
    autoRedrive: { every: 1, times: 200 },
  });
  const { client, letters } = await serve([op]);
  const id = await park(client, op, { id: '1' });
  await until(() => calls === 201, { timeoutMs: 400_000 });
  await until(async () => (await letters.get(id)).state === 'parked');
  const { historyLength, historySize } = await client.temporal.workflow.getHandle(id).describe();
  expect(historyLength).toBeLessThan(400);
  expect(historySize).toBeLessThan(2_000_000);
  expect(await letters.get(id)).toMatchObject({ redrives: 200, audit: { length: 201 }, originalInput: { id: '1' } });
  expect((await letters.redrive(id, { patch: { cents: 5 } })).value).toBe(5);
}, 450_000);
