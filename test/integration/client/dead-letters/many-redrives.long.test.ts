import { until } from 'dogged/testing';
import { failing, operation, park, parked, serve } from '../../../support/temporal';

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
  // Lists read the memo, which a continue-as-new must not take back to the first.
  await until(async () => (await parked(client, 1))[0].redrives === 200);
  expect((await letters.redrive(id, { patch: { cents: 5 } })).value).toBe(5);
}, 450_000);

test('one that has just continued as new is listed with its latest error, and a bulk change acts on it', async () => {
  const op = operation({
    retry: { maxAttempts: 1 },
    run: ({ cents }) => (cents === 5 ? 'paid' : failing(`${cents} cents`)()),
  });
  const { client, letters } = await serve([op]);
  const id = await park(client, op, { id: '1', cents: 100 });
  const handle = client.temporal.workflow.getHandle(id);
  const { runId } = await handle.describe();
  await letters.redrive(id, { patch: { cents: 200 } }).catch(() => undefined);
  while ((await handle.describe()).runId === runId) await letters.preview(id);
  await until(async () => (await parked(client, 1))[0].error.message === '200 cents', { timeoutMs: 20_000 });
  expect(await (await letters.redriveAll({}, { patch: { cents: 5 } })).result()).toMatchObject({ succeeded: 1 });
});
