import { sendRecords, startMonitor } from 'dogged';
import { until } from 'dogged/testing';
import { numbered } from '../../support/batches';
import { stopAtEnd } from '../../support/cleanup';
import { bridgeFor, drained, kafka, topicWith } from '../../support/kafka';
import { dogged, runToEnd } from '../../support/processes';
import { startSteadyTemporal } from '../../support/steady-temporal';
import { clientFor, collect, failing, operation, serve, unique } from '../../support/temporal';
import { throttlingProxy } from '../../support/throttle';
import { freshMetrics, pauseHasTakenHold, waitsFor } from '../../support/waits';

const waitsForResume = (client, id) => waitsFor(client, id, /to be resumed/);

test.concurrent(
  'a pause stops workers, bridges, batches and inline callers, and a resume finishes all their work',
  async () => {
    const calls = [];
    const [op, other] = [operation({ retry: { maxAttempts: 1 }, run: ({ id }) => calls.push(id) }), operation()];
    const { client, taskQueue } = await serve([op, other], { concurrency: 2 });
    const routes = await Promise.all(
      [{ inline: 1 }, { batch: true }].map(async (route) => ({
        ...route,
        topic: await topicWith(numbered(1)),
        operation: op,
      })),
    );
    const bridges = await Promise.all(routes.map((route) => bridgeFor(client, route)));
    await until(() => calls.length === 2);

    const operator = await clientFor({ taskQueue });
    await operator.pause(op, { by: 'on-call', note: 'the bank asked' });
    await pauseHasTakenHold();
    for (const { topic } of routes) await sendRecords(kafka, topic, numbered(100));
    const late = await clientFor({ taskQueue });
    const handles = await Promise.all([...'abcd'].map((id, index) => late.start(op, { id }, { inline: index % 2 })));
    const batch = await until(
      async () => (await collect(client.runs({ operation: op }))).find(({ events }) => events),
      { everyMs: 500 },
    );
    await Promise.all([...handles, batch].map(({ id }) => waitsForResume(client, id)));
    expect((await client.execute(other, { id: 'x' })).value).toBe('ok');
    expect([calls.length, await bridges[0].lag(), await client.paused()]).toMatchObject([
      2,
      [{ lag: 100 }],
      [{ operation: op.name, by: 'on-call', note: 'the bank asked' }],
    ]);

    await operator.resume(op.name);
    for (const { result } of handles) expect((await result()).attempts).toHaveLength(1);
    await until(() => calls.length === 206);
    await drained(bridges[0]);
    expect(await client.paused()).toEqual([]);
  },
);

test.concurrent('a run that is retrying spends no attempts, and the pause ends by itself', async () => {
  const state = { up: false };
  const op = operation({ retry: { maxAttempts: 50, delay: 200 }, run: () => state.up || failing()() });
  const { client } = await serve([op]);
  const { id, result } = await client.start(op, { id: 'a' });
  await client.pause(op, { for: '10s' });
  await waitsForResume(client, id);
  const { length } = (await client.status(id)).attempts;
  state.up = true;
  const [{ until: end }] = await client.paused();
  const { attempts } = await result();
  expect([attempts.length, attempts.at(-1).startedAt >= end]).toEqual([length + 1, true]);
});

test.concurrent('a resume wakes a run that would not look again for minutes', async () => {
  const op = operation();
  const { client, taskQueue } = await serve([op]);
  const pause = { operation: op.name, since: new Date(Date.now() - 3_600_000).toISOString() };
  const args = [[{ dogged: 1, operation: op.name, pause }]];
  await client.temporal.workflow.start('dogged.pauses', {
    workflowId: `dogged.pauses/${taskQueue}`,
    taskQueue: `${taskQueue}/pauses`,
    args,
  });
  await pauseHasTakenHold();
  const { id } = await client.start(op, { id: 'a' });
  await waitsForResume(client, id);
  await until(async () => (await collect(client.runs())).length === 1, { everyMs: 500 });
  await client.resume(op);
  await until(async () => (await client.status(id)).state === 'succeeded', { timeoutMs: 100_000, everyMs: 300 });
});

test.concurrent('it needs no worker, survives a crash of Temporal, and loses no change among hundreds', async () => {
  const temporal = stopAtEnd(await startSteadyTemporal());
  const client = await clientFor({ address: temporal.address, taskQueue: unique('queue') });
  await Promise.all([...'abcde'].map((name) => client.pause(name)));
  for (let round = 0; round < 110; round++) await client.pause('often').then(() => client.resume('often'));
  await temporal.kill().then(temporal.restart);
  expect((await until(() => client.paused())).map(({ operation }) => operation).sort()).toEqual([...'abcde']);
});

test.concurrent('watching uses no visibility call, and keeps no process alive', async () => {
  const { address, methods } = await throttlingProxy(process.env.TEMPORAL_ADDRESS, 'None');
  const script = `
    const { connect, defineOperation } = require('dogged');
    const op = defineOperation({ name: 'op', input: require('zod').z.string(), run: () => 'ok' });
    connect().then((client) => client.execute(op, 'a', { inline: 1 })).then(({ value }) => console.log(value));`;
  const startedMs = Date.now();
  const ended = await runToEnd(process.execPath, ['-e', script], { env: { TEMPORAL_ADDRESS: address } });
  const asked = methods.filter((name) => /Workflow/.test(name));
  expect([ended.code, ended.stdout, [...new Set(asked)]]).toEqual([0, 'ok\n', ['DescribeWorkflowExecution']]);
  // It asks again when its news is a second old, as it may be on a busy machine.
  expect(asked.length).toBeLessThanOrEqual(Math.ceil((Date.now() - startedMs) / 1000));
});

test.concurrent('the command line pauses and resumes, and doctor and a metric show it', async () => {
  const op = operation();
  const { worker, client, taskQueue } = await serve([op]);
  const cli = async (...args) => (await dogged([...args, '--task-queue', taskQueue]).ended).stdout;
  expect(await cli('pause', op.name, '--for', '1h', '--by', 'on-call', '--note', 'an outage')).toMatch(
    /is paused by on-call .*in (59 min|1 h).*: an outage/,
  );
  const [findings] = await Promise.all([cli('doctor'), pauseHasTakenHold()]);
  expect(findings).toMatch(/warn +Pauses .*an outage/);
  await client.start(op, { id: 'a' });
  await until(async () => (await collect(client.runs())).length === 1, { everyMs: 500 });
  const { url } = stopAtEnd(await startMonitor({ worker, port: 0 }));
  const metrics = await freshMetrics(url);
  for (const name of ['operation_paused', 'runs_open'])
    expect(metrics).toContain(`dogged_${name}{operation="${op.name}"} 1`);
  expect([await cli('resume', op.name), await cli('pause')]).toEqual([
    expect.stringContaining('is resumed'),
    'No operation is paused.\n',
  ]);
});
