import { connect, defineOperation, startBridge, startWorker } from 'dogged';
import { startTimeSkipping, until } from 'dogged/testing';
import { atEnd, stopAtEnd } from '../../../support/cleanup';
import { comesTo, purchase } from '../../../support/customers';
import { bridgeFor, drained, events, kafka, topicWith } from '../../../support/kafka';
import { dogged } from '../../../support/processes';
import { startSteadyTemporal } from '../../../support/steady-temporal';
import {
  clientFor,
  collect,
  failing,
  operation,
  park,
  parked,
  recordingLogger,
  rejectionOf,
  serve,
  unique,
} from '../../../support/temporal';
import { hasNoOpenRun } from '../../../support/waits';

const statesOf = async (client, subject) =>
  (await client.find({ subject })).map(({ key, state }) => `${key} ${state}`).sort();
const keysOf = async (rows) => (await collect(rows)).map(({ key }) => key).sort();

test.concurrent("find gives each of a subject's keys once, however its run was started", async () => {
  const [charge, refund, plain] = [purchase(), purchase(), operation()];
  const { client, letters, taskQueue } = await serve([charge, refund, plain]);
  const of = (id, more = {}) => ({ id, customer: 'ada', cents: 1, ...more });
  await client.execute(plain, { id: 'bob' });
  await client.execute(charge, of('paid'));
  await client.execute(charge, of('other', { customer: 'bob' }));
  await client.execute(refund.name, of('by-name'));
  await client.start(refund.name, of('later-by-name'), { key: 'later-by-name', delay: '1h' });
  await client.start(refund, of('later'), { delay: '1h' });
  await client.temporal.workflow.execute(charge.name, {
    taskQueue,
    workflowId: unique('foreign'),
    args: [of('foreign')],
  });
  await park(client, charge, of('parked', { cents: undefined }));
  await letters.redrive(await park(client, charge, of('mended', { cents: undefined })), { patch: { cents: 5 } });
  await park(client, charge.name, of('invalid', { cents: 'five' })).then((id) => letters.discard(id));

  const found = async () =>
    (await statesOf(client, 'ada')).map((line) => line.replace(/^[\da-f-]{36}/, 'invalid')).sort();
  await comesTo(found, [
    'by-name succeeded',
    'foreign succeeded',
    'invalid discarded',
    'later waiting',
    'later-by-name waiting',
    'mended resolved',
    'paid succeeded',
    'parked parked',
  ]);
  expect(await client.find({ subject: 'bob' })).toEqual([
    { operation: charge.name, key: 'other', state: 'succeeded', id: `${charge.name}/other` },
  ]);
  expect(await client.find({ subject: 'nobody' })).toEqual([]);

  const { stdout } = await dogged(['history', 'ada', '--task-queue', taskQueue]).ended;
  expect(stdout).toMatch(/by-name +succeeded[^]*Run +\S+\/mended/);
  const both = JSON.parse((await dogged(['history', 'bob', '--json', '--task-queue', taskQueue]).ended).stdout);
  expect(both.map(({ key }) => key)).toEqual(['bob', 'other']);
  const listed = await dogged(['find', 'bob', '--task-queue', taskQueue]).ended;
  expect([listed.code, listed.stdout]).toEqual([0, expect.stringMatching(/other +succeeded/)]);
});

test.concurrent('runs, cancelAll, retryAll and the dead letters go by subject and by tenant', async () => {
  const op = purchase({ retry: { maxAttempts: 2, delay: '1h' }, run: failing() });
  const { client, letters, taskQueue } = await serve([op]);
  const orders = [
    ['a1', 'ada', 'north'],
    ['a2', 'ada', 'south'],
    ['b1', 'bob', 'north'],
    ['c1', 'cy', 'south'],
  ];
  for (const [id, customer, shop] of orders) await client.start(id === 'a2' ? op.name : op, { id, customer, shop });
  await comesTo(() => keysOf(client.runs({ subject: 'ada' })), ['a1', 'a2']);
  await comesTo(() => keysOf(client.runs({ tenant: 'south' })), ['a2', 'c1']);
  expect(await collect(client.runs({ subject: 'ada', tenant: 'north' }))).toMatchObject([
    { key: 'a1', subject: 'ada', tenant: 'north' },
  ]);

  expect(await client.cancelAll({ subject: 'ada' }, { by: 'support' })).toMatchObject({ total: 2, succeeded: 2 });
  await parked(client, 2);
  await until(async () => (await client.status(`${op.name}/b1`)).attempts.length === 1);
  await comesTo(() => keysOf(client.runs({ tenant: 'north' })), ['b1']);
  expect(await client.retryAll({ tenant: 'north' })).toMatchObject({ total: 1, succeeded: 1 });
  await parked(client, 3);
  expect(await keysOf(letters.list({ tenant: 'north' }))).toEqual(['a1', 'b1']);
  expect(await keysOf(letters.list({ subject: 'ada' }))).toEqual(['a1', 'a2']);
  expect(await letters.get(`dlq/${op.name}/b1`)).toMatchObject({ subject: 'bob', tenant: 'north' });

  const cli = (...words) => dogged([...words, '--task-queue', taskQueue]).ended;
  expect(JSON.parse((await cli('dlq', 'list', '--subject', 'bob', '--json')).stdout)).toMatchObject([{ key: 'b1' }]);
  await comesTo(() => keysOf(client.runs({ tenant: 'south' })), ['c1']);
  expect((await cli('cancel', '--tenant', 'south', '--yes')).stdout).toContain('Told 1 of 1 open run');
  await parked(client, 4);
  expect(await (await letters.discardAll({ subject: 'bob' })).result()).toMatchObject({ total: 1, succeeded: 1 });
});

test.concurrent(
  "cancelling a subject's runs also ends its automatic redrives, and leaves its other dead letters alone",
  async () => {
    const [dunning, plain] = [purchase({ autoRedrive: { every: '1h' } }), purchase()];
    const { client, letters } = await serve([dunning, plain]);
    const ids = [
      await park(client, dunning, { id: '1', customer: 'ada' }),
      await park(client, plain, { id: '2', customer: 'ada' }),
      await park(client, dunning, { id: '3', customer: 'bob' }),
    ];
    await parked(client, 3);
    await hasNoOpenRun(client, dunning).then(() => hasNoOpenRun(client, plain));
    expect(await client.cancelAll({ subject: 'ada' })).toEqual({ total: 1, succeeded: 1, skipped: [] });
    expect((await Promise.all(ids.map(letters.get))).map(({ reason }) => reason)).toEqual([
      'cancelled',
      'exhausted',
      'exhausted',
    ]);
  },
);

test.concurrent('an operation with a subject runs on the time-skipping server, which has no visibility', async () => {
  const server = await startTimeSkipping();
  atEnd(() => server.teardown());
  const op = purchase({ tenant: undefined });
  const { client } = await serve([op], { address: server.address });
  expect(await client.execute(op.name, { id: '1', customer: 'ada', cents: 1 })).toMatchObject({ status: 'succeeded' });
});

test.concurrent('a subject that is undefined or empty widens no change to everyone', async () => {
  const op = purchase();
  const { client, letters } = await serve([op]);
  await client.start(op, { id: '1', customer: 'ada' }, { delay: '1h' });
  for (const change of [
    () => client.cancelAll({ subject: undefined }),
    () => client.retryAll({ operation: op, tenant: undefined }),
    () => letters.discardAll({ subject: undefined }),
    () => client.pause(op, { tenant: undefined }),
    () => client.cancelAll({ subject: '' }),
    () => client.erase({ subject: undefined, by: 'privacy' }),
  ])
    expect((await rejectionOf(change())).message).toMatch(/(subject|tenant) is (undefined|empty)/);
  expect(await client.status(`${op.name}/1`)).toMatchObject({ state: 'waiting', subject: 'ada' });
  expect((await rejectionOf(client.start(op, { id: '2', customer: '' }))).message).toContain('subject(input) is empty');
});

test.concurrent('a patch or a replacement that gives a run another subject moves it there', async () => {
  const op = purchase();
  const { client, letters } = await serve([op]);
  await rejectionOf(
    letters.redrive(await park(client, op, { id: 'patched', customer: 'ada' }), { patch: { customer: 'bob' } }),
  );
  await client.start(op, { id: 'replaced', customer: 'ada' }, { delay: '1h' });
  await client.start(op, { id: 'replaced', customer: 'bob', shop: 'north' }, { delay: '1h', replace: true });
  await comesTo(() => keysOf(letters.list({ subject: 'bob' })), ['patched']);
  await comesTo(() => keysOf(client.runs({ subject: 'bob', tenant: 'north' })), ['replaced']);
  await comesTo(() => keysOf(client.runs({ subject: 'ada' })), []);
});

test.concurrent('a record from Kafka has its subject, and a route with batch refuses one', async () => {
  const op = purchase({ tenant: undefined });
  const { client } = await serve([op]);
  const records = events(2, (index) => ({ id: `e${index}`, customer: 'ada', cents: index === 0 ? 1 : 'bad' }));
  await drained(await bridgeFor(client, { topic: await topicWith(records), operation: op }));
  await comesTo(
    async () => (await client.find({ subject: 'ada' })).map(({ state }) => state).sort(),
    ['parked', 'succeeded'],
  );
  const routes = [{ topic: 'orders', operation: op, batch: true }];
  expect((await rejectionOf(startBridge({ client, kafka, groupId: 'g', routes }))).message).toContain(
    'cannot go with the subject',
  );
});

test.concurrent(
  'only a worker with a subject registers the attribute, and a start that came first is not lost',
  async () => {
    const { address } = stopAtEnd(await startSteadyTemporal());
    const [plain, op, taskQueue] = [operation(), purchase(), unique('queue')];
    await (await serve([plain], { address })).client.execute(plain, { id: '1' });
    const client = await clientFor({ address, taskQueue });
    expect((await rejectionOf(client.find({ subject: 'ada' }))).message).toContain(
      'no run in this namespace has a subject',
    );
    expect((await rejectionOf(client.erase({ subject: 'ada', by: 'privacy' }))).name).toBe('ConfigurationError');

    await client.start(op, { id: 'early', customer: 'ada', cents: 1 }, { delay: '1h' });
    await Promise.all([serve([op], { address, taskQueue }), serve([op], { address, taskQueue })]);
    await comesTo(() => statesOf(client, 'ada'), ['early waiting']);
  },
);

test.concurrent('a worker that cannot register the attribute does not start, and prints the command', async () => {
  const { address } = stopAtEnd(await startSteadyTemporal());
  const client = await connect({ address });
  // A namespace on SQL has room for ten.
  const searchAttributes = Object.fromEntries(Array.from({ length: 10 }, (_, index) => [`Own${index}`, 2]));
  await client.temporal.connection.operatorService.addSearchAttributes({ namespace: 'default', searchAttributes });
  await client.close();
  const error = await rejectionOf(startWorker({ address, operations: [purchase()], logger: recordingLogger() }));
  expect(error).toMatchObject({ name: 'ConfigurationError' });
  expect(error.message).toContain(
    'temporal operator search-attribute create --namespace default --name DoggedSubject --type Keyword',
  );
});

test.concurrent('an operation with no subject or tenant stores nothing for them', async () => {
  const op = operation();
  const { client } = await serve([op]);
  await client.execute(op, { id: '1' });
  const handle = client.temporal.workflow.getHandle(`${op.name}/1`);
  expect(Object.keys((await handle.describe()).memo)).toEqual(['dogged']);
  const isUpsert = (event) =>
    event.upsertWorkflowSearchAttributesEventAttributes ?? event.workflowPropertiesModifiedEventAttributes;
  expect((await handle.fetchHistory()).events.filter(isUpsert)).toEqual([]);
  expect(() => defineOperation({ ...op.definition, subject: async () => 'ada' })).toThrow('subject');
});
