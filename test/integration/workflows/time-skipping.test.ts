import { DefaultLogger, Runtime } from '@temporalio/worker';
import { startTimeSkipping, until } from 'dogged/testing';
import { atEnd } from '../../support/cleanup';
import { failing, operation, rejectionOf, serve } from '../../support/temporal';

const HOUR_MS = 3_600_000;
const calledAtMs = [];
let clock;
let app;

const spaced = operation({
  retry: { maxAttempts: 4, delay: '1s', multiplier: 15 },
  async run() {
    calledAtMs.push(await clock.currentTimeMs());
    failing()();
  },
});
const unsure = operation({ retry: { maxAttempts: 1 }, run: failing('no reply', { outcome: 'unknown' }) });
const outage = operation({
  retry: { maxAttempts: 2, delay: 1 },
  breaker: { minCalls: 1, openFor: '10 min' },
  run: failing(),
});

const polls = jest.fn();
const unanswered = operation({
  run: (_order, { pending }) => pending({ poll: '12h', timeout: '30d' }),
  reconcile: polls,
});
const shop = { isDown: true, refused: 0, told: [] };
const watched = operation({
  onOutcome: ({ status }) => (shop.isDown ? (shop.refused++, failing()()) : shop.told.push(status)),
});
const patient = operation({ retry: { delay: '20d' }, run: failing() });

beforeAll(async () => {
  Runtime.install({ logger: new DefaultLogger('ERROR'), telemetryOptions: { logging: { filter: { core: 'ERROR' } } } });
  clock = await startTimeSkipping();
  atEnd(() => clock.teardown());
  app = await serve([spaced, unsure, outage, patient, unanswered, watched], { address: clock.address });
});

// First, while the server's clock still agrees with the worker's.
test('after a day, an unchanged redrive of an unknown outcome is refused', async () => {
  const { deadLetterId } = await rejectionOf(app.client.execute(unsure, { id: '1' }));
  expect((await app.letters.preview(deadLetterId)).refusal).toBeUndefined();
  await clock.sleep(25 * HOUR_MS);
  expect(await rejectionOf(app.letters.redrive(deadLetterId))).toMatchObject({
    code: 'unsafe',
    message: expect.stringContaining('after a day'),
  });
});

test('an onOutcome that fails for an hour holds up no result, and then hears of it', async () => {
  expect((await app.client.execute(watched, { id: '1' })).value).toBe('ok');
  await clock.sleep(HOUR_MS);
  expect([shop.refused >= 60, shop.told]).toEqual([true, []]);
  shop.isDown = false;
  await clock.sleep('2 minutes');
  await until(() => shop.told.length > 0);
  expect(shop.told).toEqual(['succeeded']);
});

test('four attempts at 1 s × 15 wait 1, 15 and 225 s', async () => {
  const { id } = await app.client.start(spaced, { id: '1' });
  // The environment's own client lets time skip while it waits.
  await rejectionOf(clock.client.workflow.getHandle(id).result());
  const waitsSeconds = calledAtMs.slice(1).map((atMs, index) => (atMs - calledAtMs[index]) / 1000);
  expect(waitsSeconds).toHaveLength(3);
  for (const [index, planned] of [1, 15, 225].entries()) {
    expect(waitsSeconds[index]).toBeGreaterThanOrEqual(planned);
    expect(waitsSeconds[index]).toBeLessThan(planned + 13);
  }
});

test('through an outage of two days a run spends no attempts, and its history stays short', async () => {
  const { id } = await app.client.start(outage, { id: '1' });
  const handle = app.client.temporal.workflow.getHandle(id);
  await until(async () => (await handle.query('waiting')).why.includes('breaker'));
  await clock.sleep(48 * HOUR_MS);
  const { events } = await handle.fetchHistory();
  expect(events[0].workflowExecutionStartedEventAttributes.continuedExecutionRunId).toBeTruthy();
  expect(events.length).toBeLessThan(600);
  expect((await handle.query('waiting')).attempts).toHaveLength(1);
  // Or each of its waits would have to be worked through in the later tests' weeks.
  await handle.terminate();
});

test('a week behind the run before it costs a run one signal and no further events', async () => {
  const first = await app.client.start(patient, { id: 'first' });
  const args = [{ id: 'second' }, { dogged: 1, key: 'second', after: first.id }];
  const second = await app.client.temporal.workflow.start(patient.name, {
    workflowId: `${patient.name}/second`,
    taskQueue: app.taskQueue,
    args,
  });
  const eventsOf = async (id) => (await app.client.temporal.workflow.getHandle(id).fetchHistory()).events;
  await until(async () => (await second.query('waiting')).why.includes('same Kafka key'));
  await clock.sleep(HOUR_MS);
  const { length } = await eventsOf(second.workflowId);
  await clock.sleep(7 * 24 * HOUR_MS);
  expect(await eventsOf(second.workflowId)).toHaveLength(length);
  expect((await eventsOf(first.id)).filter((event) => event.workflowExecutionSignaledEventAttributes)).toHaveLength(1);
  // Or it would go on looking through the next test's month.
  await second.terminate();
});

test('thirty days of polling keep the history short, and end in doubt', async () => {
  const { id } = await app.client.start(unanswered, { id: '1' });
  const handle = clock.client.workflow.getHandle(id);
  expect((await rejectionOf(handle.result())).cause.details[0].reason).toBe('pending-timeout');
  expect(polls.mock.calls.length).toBeGreaterThan(55);
  expect((await handle.fetchHistory()).events.length).toBeLessThan(520);
});
