// A shared dead letter stays inside Temporal's limits, however large its events and however often they are redriven.
import { randomBytes } from 'node:crypto';
import { until } from 'dogged/testing';
import { z } from 'zod';
import { batched, numbered, workflowsOf } from '../../../support/batches';
import { events } from '../../../support/kafka';
import { allParked, FAST } from '../../../support/shared-letters';
import { failing, parked } from '../../../support/temporal';

test.concurrent('large events, errors and patches that do not compress all stay inside the limits', async () => {
  const noise = (bytes) => randomBytes(bytes * 0.75).toString('base64');
  const sizes = [900_000, 500_000, ...new Array(38).fill(60_000)];
  const records = events(40, (index) => ({ id: `e${index}`, blob: noise(sizes[index]) }));
  const input = z.object({
    id: z.string(),
    blob: z.string(),
    more: z.string().optional(),
    fixed: z.boolean().optional(),
  });
  const run = ({ fixed }) => fixed || failing('too odd', { cause: new Error(noise(8000)) })();
  const app = await allParked(40, { input, run, retry: { maxAttempts: 4, delay: 1 } }, records, {
    batch: { wait: '2s' },
  });
  const redriveAll = async (patch) =>
    (await app.letters.redriveAll(await parked(app.client, 40), { ...FAST, patch })).result();
  expect(await redriveAll((given) => ({ ...given, more: noise(40_000) }))).toMatchObject({ failed: 40 });
  await until(async () =>
    (await parked(app.client, 40)).every(({ redrives, state }) => redrives === 1 && state === 'parked'),
  );
  expect((await app.letters.get(app.open.e5.id)).raw.toString()).toBe(records[5].value);
  expect(await redriveAll({ fixed: true })).toMatchObject({ succeeded: 40 });
});

test.concurrent('its history stays short over many redrives', async () => {
  const app = await allParked(3);
  for (let round = 0; round < 12; round++) {
    const entries = await Promise.all(Object.values(app.open).map(({ id }) => app.letters.get(id)));
    expect(await (await app.letters.redriveAll(entries, FAST)).result()).toMatchObject({ failed: 3 });
  }
  const [{ workflowId }] = await workflowsOf(app, 'dogged.shared-recovery');
  expect((await app.client.temporal.workflow.getHandle(workflowId).describe()).historyLength).toBeLessThan(30);
  expect((await app.letters.get(app.open.e0.id)).audit).toHaveLength(13);
});

test.concurrent('a full batch with a different long error for each event is parked whole', async () => {
  const run = () => failing(`row ${randomBytes(450).toString('hex')}1`)();
  const app = await batched({ run, retry: { maxAttempts: 3, delay: 1 } }, numbered(3000), {
    batch: { size: 3000, wait: '5s' },
  });
  await until(async () => (await app.letters.groups()).reduce((sum, { count }) => sum + count, 0) === 3000, {
    everyMs: 1000,
    timeoutMs: 120_000,
  });
});
