import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { Worker } from '@temporalio/worker';
import { until } from 'dogged/testing';
import { workflowBundle } from '../../../dist/worker/bundle';
import { collect, failing, operation, park, parked, recordingLogger, serve, unique } from '../../support/temporal';

const FOLDER = 'test/data/histories';
const read = (name) => JSON.parse(gunzipSync(readFileSync(join(FOLDER, name))));
const stored = readdirSync(FOLDER, { recursive: true })
  .filter((name) => name.endsWith('.gz'))
  .map(read);
const decoded = ({ data }) => JSON.parse(Buffer.from(data, 'base64'));
const run = jest.fn(() => 'paid');
let app;
let bundle;

beforeAll(async () => {
  app = await serve([operation({ name: 'charge', run })]);
  bundle = await workflowBundle({
    workflowsPath: require.resolve('../../fixtures/checkout-workflows.js'),
    settings: { logger: recordingLogger() },
  });
});

async function failures(histories) {
  const results = await collect(Worker.runReplayHistories({ workflowBundle: bundle }, histories));
  expect(results).toHaveLength(histories.length);
  return results.filter(({ error }) => error).map(({ workflowId, error }) => `${workflowId}: ${error.message}`);
}

test('the stored histories of every workflow replay', async () => {
  const types = stored.map(
    ({ history }) => history.events[0].workflowExecutionStartedEventAttributes.workflowType.name,
  );
  expect(types).toEqual(
    expect.arrayContaining([
      'charge',
      'checkout',
      'dogged.recovery',
      'dogged.bulk',
      'dogged.selection',
      'dogged.publish',
      'dogged.batch',
      'dogged.shared-recovery',
      'dogged.outcomes',
      'dogged.erasure',
      'dogged.erased',
      'inSteps',
    ]),
  );
  expect(await failures(stored)).toEqual([]);
});

test('a history that the code no longer matches is caught', async () => {
  const changed = JSON.stringify(read('format-1/charge.succeeded.1.json.gz')).replace('dogged.attempt', 'dogged.other');
  expect(await failures([JSON.parse(changed)])).toEqual([expect.stringContaining('ondeterminism')]);
});

test('an idle dead letter replays, after a new worker has given it an update and a signal in one task', async () => {
  const op = operation({ run: failing() });
  const { client, worker, letters, taskQueue } = await serve([op]);
  const { id } = await letters.get(await park(client, op, { id: 'a' }));
  await worker.stop();
  const handle = client.temporal.workflow.getHandle(id);
  const discarded = handle.executeUpdate('act', { args: [{ action: 'discard' }] });
  await until(async () => (await handle.describe()).raw.pendingWorkflowTask);
  await client.cancel(`${op.name}/a`);
  await serve([op], { taskQueue });
  await Promise.all([discarded, handle.result()]);
  expect(await failures([{ workflowId: id, history: await handle.fetchHistory() }])).toEqual([]);
});

test('a dead letter of format 1 is listed, opened and redriven under its old idempotency key', async () => {
  const [started, signalled] = read('format-1/dlq.charge.parked.1.json.gz').history.events;
  const report = {
    ...decoded(signalled.workflowExecutionSignaledEventAttributes.input.payloads[0]),
    workflowId: unique('charge/old'),
  };
  const memo = { dogged: decoded(started.workflowExecutionStartedEventAttributes.memo.fields.dogged) };
  const id = `dlq/${report.workflowId}`;
  await app.client.temporal.workflow.signalWithStart('dogged.recovery', {
    workflowId: id,
    taskQueue: app.taskQueue,
    memo,
    signal: 'park',
    signalArgs: [report],
  });
  expect(await parked(app.client, 1)).toMatchObject([{ id, key: 'parked', error: { message: 'declined' } }]);
  expect(await app.letters.get(id)).toMatchObject({ input: { id: 'parked' }, attempts: { length: 2 } });
  expect((await app.letters.redrive(id)).value).toBe('paid');
  expect(run.mock.calls[0][1].idempotencyKey).toBe('c6339b63c817211f74ad4310cc095410f4b70ae9527e6d3edafb45a915223915');
});

test('a dead letter of format 1 that went back to its first memo is listed as it really is', async () => {
  const starts = ['1', '2'].map(
    (run) =>
      read(`format-1/dlq.automatic.renewed.${run}.json.gz`).history.events[0].workflowExecutionStartedEventAttributes,
  );
  const renewed = starts.find(({ continuedExecutionRunId }) => continuedExecutionRunId);
  const letter = { ...decoded(renewed.input.payloads[0]), autoRedrive: undefined };
  const memo = { dogged: decoded(renewed.memo.fields.dogged) };
  expect([memo.dogged.redrives, letter.redrives > 10]).toEqual([0, true]);
  const { client, taskQueue } = await serve([]);
  await client.temporal.workflow.start('dogged.recovery', {
    workflowId: unique('dlq/automatic/old'),
    taskQueue,
    memo,
    args: [letter],
  });
  await until(async () => (await parked(client, 1))[0].redrives === letter.redrives);
});
