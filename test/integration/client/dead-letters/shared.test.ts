import { startConsole, startMonitor } from 'dogged';
import { until } from 'dogged/testing';
import { batched, numbered, oneBatchOf, workflowsOf } from '../../../support/batches';
import { stopAtEnd } from '../../../support/cleanup';
import { events, readTopic } from '../../../support/kafka';
import { dogged } from '../../../support/processes';
import { failing, parked, rejectionOf } from '../../../support/temporal';
import { freshMetrics } from '../../../support/waits';
import { allParked, FAST } from '../../../support/shared-letters';

test.concurrent('events that end alike share a workflow, and each is a dead letter to every tool', async () => {
  const records = [...numbered(30), { value: 'junk' }, { value: Buffer.from([0xff, 0x01, 0xfe]) }];
  const app = await allParked(32, {}, records);
  const { letters, client, open, topic } = app;
  expect((await letters.groups()).map(({ count }) => count)).toEqual([30, 1, 1]);
  expect(await workflowsOf(app, 'dogged.shared-recovery')).toHaveLength(3);
  expect(await letters.get(open.e7.id)).toMatchObject({
    id: expect.stringMatching(/^dlq\//),
    input: { id: 'e7', cents: 7 },
    raw: Buffer.from(records[7].value),
    error: { message: 'e7 was declined' },
    attempts: [{ attempt: 1 }],
    audit: [{ action: 'parked' }],
    source: { topic, offset: '7' },
  });
  const copies = await readTopic(`${topic}_dlq`, 32);
  expect(copies.map(({ value }) => value.toString('hex')).sort()).toEqual(
    records.map(({ value }) => Buffer.from(value).toString('hex')).sort(),
  );
  expect(copies.map(({ headers }) => String(headers['dogged-dead-letter-id']))).toContain(open.e7.id);

  const cli = async (...args) => (await dogged(['dlq', ...args, '--task-queue', app.taskQueue]).ended).stdout;
  expect(await cli('show', open.e7.id)).toContain('e7 was declined');
  expect((await cli('export')).trim().split('\n')).toHaveLength(32);
  const page = stopAtEnd(await startConsole({ client, port: 0 }));
  const found = await (await fetch(`${page.url}/api/letters?text=e17`)).json();
  expect(found.entries.map(({ key }) => key)).toContain('e17');
  const monitor = stopAtEnd(await startMonitor({ worker: app.worker, port: 0 }));
  expect(await freshMetrics(monitor.url)).toContain(`open{operation="${app.op.name}"} 32`);
});

test.concurrent('groups reads no dead letter, and needs no worker', async () => {
  const { client, letters, worker } = await allParked(40);
  await worker.stop();
  const service = client.temporal.workflowService;
  service.getWorkflowExecutionHistory = service.describeWorkflowExecution = () => Promise.reject(new Error('read'));
  expect(await letters.groups()).toMatchObject([{ count: 40 }]);
});

test.concurrent('one is previewed, patched, redriven or discarded alone, and only once', async () => {
  const { letters, client, open, paid } = await allParked(5);
  const patch = { cents: -1 };
  expect((await letters.preview(open.e1.id, { patch })).difference).toEqual([{ path: '/cents', before: 1, after: -1 }]);
  expect((await rejectionOf(letters.redrive(open.e1.id, { patch: { cents: 'x' } }))).code).toBe('invalid-input');
  await Promise.allSettled([1, 2].map(() => letters.redrive(open.e1.id, { patch, by: 'an operator' })));
  await letters.discard(open.e2.id, { note: 'a test order' });
  await rejectionOf(letters.redrive(open.e3.id));
  expect(paid.map(({ id }) => id)).toEqual(['e1']);
  expect(await letters.get(open.e1.id)).toMatchObject({ state: 'resolved', audit: [{}, { by: 'an operator' }] });
  expect((await rejectionOf(letters.redrive(open.e2.id))).code).toBe('closed');
  expect((await rejectionOf(letters.redrive(open.e3.id, { version: open.e3.version }))).code).toBe('stale');
  expect((await parked(client, 3)).map(({ id }) => id).sort()).toEqual([open.e0.id, open.e3.id, open.e4.id].sort());
});

test.concurrent('a bulk redrive runs them as batches, and two at once run each event once', async () => {
  const app = await allParked(300);
  const entries = Object.values(app.open);
  const both = [1, 2].map(async () =>
    (await app.letters.redriveAll(entries, { ...FAST, patch: { cents: -1 } })).result(),
  );
  expect((await Promise.all(both)).map(({ succeeded }) => succeeded).sort()).toEqual([0, 300]);
  expect([app.paid.length, await parked(app.client, 0), await workflowsOf(app, app.op.name)]).toEqual([300, [], []]);
  expect(await app.letters.get(app.open.e9.id)).toMatchObject({
    state: 'resolved',
    input: { cents: -1 },
    originalInput: { cents: 9 },
    audit: [{}, { outcome: 'succeeded', difference: [{ path: '/cents' }] }],
  });
});

test.concurrent('events that filled one batch are redriven as one', async () => {
  const app = await allParked(
    600,
    {},
    events(600, (index) => ({ id: `e${index}`, cents: 1, note: 'x'.repeat(1000) })),
    { deadLetterTopic: false },
  );
  const bulk = await app.letters.redriveAll({}, { ...FAST, patch: { cents: -1 } });
  expect(await bulk.result()).toMatchObject({ succeeded: 600 });
  const redrives = app.logs.filter(({ message }) => message === 'redriving');
  expect(redrives.map(({ count }) => count)).toEqual([600]);
});

test.concurrent('perSecond counts events, and a bulk redrive stops when the first all fail', async () => {
  const app = await allParked(40);
  expect(await (await app.letters.redriveAll({})).result()).toEqual({
    total: 40,
    succeeded: 0,
    failed: 10,
    skipped: 30,
  });
  await until(
    async () =>
      (await parked(app.client, 40)).filter(({ redrives, state }) => redrives && state === 'parked').length === 10,
  );
  const slow = await app.letters.redriveAll({}, { patch: { cents: -1 }, perSecond: 0.01 });
  await until(async () => (await slow.progress()).succeeded === 1);
  await slow.cancel();
  expect(await slow.result()).toMatchObject({ succeeded: 1, skipped: 39 });
  await parked(app.client, 39);
  expect(await (await app.letters.discardAll({}, FAST)).result()).toMatchObject({ succeeded: 39 });
});

test.concurrent('a function patches each, and is not applied twice', async () => {
  const app = await allParked(6);
  const patch = (input) => ({ ...input, cents: input.cents * 100 + 1 });
  for (const redrives of [1, 2]) {
    await (await app.letters.redriveAll({}, { ...FAST, patch })).result();
    await until(async () =>
      (await parked(app.client, 6)).every((each) => each.redrives === redrives && each.state === 'parked'),
    );
  }
  expect((await app.letters.get(app.open.e3.id)).input.cents).toBe(301);
});

test.concurrent('a patch after a call in doubt is refused, in bulk too, unless reconcile can be asked', async () => {
  const run = failing('no reply', { outcome: 'unknown' });
  const blind = await allParked(3, { run });
  const patch = { cents: -1 };
  expect(await (await blind.letters.redriveAll({}, { patch })).result()).toMatchObject({ skipped: 3 });
  expect((await rejectionOf(blind.letters.redrive(blind.open.e0.id, { patch }))).code).toBe('unsafe');

  const state = { known: false, calls: 0 };
  const reconcile = () => (state.known ? { value: 'found' } : undefined);
  const asking = await allParked(3, { run: () => (state.calls++, run()), reconcile });
  state.known = true;
  expect(await (await asking.letters.redriveAll({}, { patch })).result()).toMatchObject({ succeeded: 0, unpatched: 3 });
  expect([state.calls, (await asking.letters.get(asking.open.e1.id)).audit[1].outcome]).toEqual([3, 'reconciled']);
});

test.concurrent('autoRedrive runs them again by itself', async () => {
  const calls = [];
  const run = ({ id }) => calls.push(id) <= 8 && failing()();
  const app = await batched({ run, retry: { maxAttempts: 1 }, autoRedrive: { every: 200 } }, numbered(4), {
    batch: oneBatchOf(4),
  });
  await until(() => calls.length === 12);
  await parked(app.client, 0);
});
