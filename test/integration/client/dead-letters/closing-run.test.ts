// An entry is listed from the moment that its run signals it. The run closes later: much later, if its worker dies just then.
import { until } from 'dogged/testing';
import { atEnd } from '../../../support/cleanup';
import { failing, gate, operation, parked, serve } from '../../../support/temporal';
import { hasPassed } from '../../../support/waits';

/** Temporal gives a lost workflow task 10 s, and the dead worker's own queue 3 s more. */
const LOST_TASK_MS = 13_000;

/** An entry whose run stays open until `letRunClose`. `workerWaits` resolves once the worker has begun its long wait for that. */
async function parkedByAnOpenRun() {
  const [closing, checking, bank] = [gate(), gate(), { isUp: false }];
  const holdAfterParking = ({ info }) => ({
    inbound: {
      execute(input, next) {
        if (info.activityType === 'dogged.clear' && !info.isLocal) checking.open();
        return next(input).finally(() => info.activityType === 'dogged.park' && closing.opened);
      },
    },
  });
  const run = jest.fn(() => (bank.isUp ? 'paid' : failing()()));
  const op = operation({ retry: { maxAttempts: 1 }, run });
  const app = await serve([op], { interceptors: { activity: [holdAfterParking] } });
  atEnd(closing.open);
  await app.client.start(op, { id: '1' });
  const [entry] = await parked(app.client, 1);
  bank.isUp = true;
  return { ...app, op, run, entry, letRunClose: closing.open, workerWaits: checking.opened };
}

test.concurrent.each([
  ['a redrive', 2, ({ letters, entry }) => letters.redrive(entry.id)],
  ['a bulk redrive', 2, async ({ letters, entry }) => (await letters.redriveAll([entry])).result()],
  ['a resolve', 1, ({ letters, entry }) => letters.resolve(entry.id, { value: 'paid' })],
])("%s waits for the entry's own run to close", async (_title, calls, change) => {
  const app = await parkedByAnOpenRun();
  await Promise.all([change(app), hasPassed(LOST_TASK_MS).then(app.letRunClose)]);
  expect([(await app.letters.get(app.entry.id)).state, app.run.mock.calls.length]).toEqual(['resolved', calls]);
});

test.concurrent('a worker that stops hands that wait to another', async () => {
  const { client, letters, worker, taskQueue, op, entry, letRunClose, workerWaits } = await parkedByAnOpenRun();
  const redriven = letters.redrive(entry.id);
  const check = async () => (await client.temporal.workflow.getHandle(entry.id).describe()).raw.pendingActivities[0];
  await workerWaits;
  const stopped = worker.stop();
  await until(async () => (await check())?.attempt > 1, { everyMs: 200 });
  letRunClose();
  await Promise.all([stopped, serve([op], { taskQueue })]);
  expect(await redriven).toMatchObject({ status: 'succeeded', value: 'paid' });
});
