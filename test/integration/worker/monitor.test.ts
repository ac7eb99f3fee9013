import { readFileSync } from 'node:fs';
import { startMonitor } from 'dogged';
import { freePort, until } from 'dogged/testing';
import dashboard from '../../../worker/dashboard.json';
import { stopAtEnd } from '../../support/cleanup';
import { bridgeFor, drained, events, topicWith } from '../../support/kafka';
import { dogged, runToEnd, scratchFile } from '../../support/processes';
import { failing, gate, operation, park, parked, serve, times, unique } from '../../support/temporal';
import { grpcProxy } from '../../support/throttle';
import { freshMetrics } from '../../support/waits';

const queries = dashboard.panels.flatMap(({ targets }) => targets.map(({ expr }) => expr));

test('metrics count each attempt and run once though every task replays, and hold what the alerts and the dashboard read', async () => {
  const op = operation({
    breaker: { name: 'bank', minCalls: 99 },
    run: ({ id }) => id === 'secret-key' && failing()(),
  });
  const heard = gate();
  const told = operation({ onOutcome: heard.open });
  const { worker, client } = await serve([op, told], { temporal: { maxCachedWorkflows: 0 } });
  const topic = await topicWith([]);
  const bridge = await bridgeFor(client, { topic, operation: op, inline: 1 });
  const { url } = stopAtEnd(
    await startMonitor({ worker, bridge, outbox: { oldestAgeSeconds: async () => 0 }, port: 0 }),
  );
  await topicWith(events(5), { name: topic });
  await Promise.all([
    park(client, op, { id: 'secret-key' }),
    client.execute(op, { id: 'good' }),
    client.execute(told, { id: 'told' }).then(() => heard.opened),
    drained(bridge),
    parked(client, 1),
  ]);

  const text = await freshMetrics(url);
  for (const line of [
    'dogged_attempts_total{operation="op",outcome="succeeded"} 6',
    'dogged_attempts_total{operation="op",outcome="failed"} 3',
    'dogged_runs_total{operation="op",outcome="succeeded"} 6',
    'dogged_runs_total{operation="op",outcome="failed"} 1',
    'dogged_parked_total{operation="op",reason="exhausted"} 1',
    'dogged_attempt_duration_seconds_count{operation="op"} 9',
    'dogged_attempt_duration_seconds_bucket{le="30",operation="op"} 9',
    'dogged_dead_letters_open{operation="op"} 1',
    'dogged_breaker_open{breaker="bank"} 0',
    `dogged_consumer_lag{topic="${topic}",partition="0"} 0`,
  ])
    expect(text.replaceAll(op.name, 'op')).toContain(`\n${line}\n`);
  expect(text).not.toContain('secret-key');
  for (const name of `${readFileSync('worker/alerts.yml')} ${queries}`.match(/dogged_\w+/g))
    expect(text).toContain(`\n${name}{`);
  expect(await runToEnd('promtool', ['check', 'metrics'], { input: text })).toMatchObject({ code: 0 });

  expect((await fetch(`${url}/readyz`)).status).toBe(200);
  await worker.stop();
  expect((await fetch(`${url}/healthz`)).status).toBe(503);
});

test('one worker counts for the fleet, and all report it', async () => {
  const op = operation({ run: ({ id }, { pending }) => (id === 'bad' ? failing()() : pending({ timeout: '1h' })) });
  const { client, taskQueue, worker: first } = await serve([op]);
  await Promise.all([park(client, op, { id: 'bad' }), client.execute(op, { id: 'a' }, { until: 'pending' })]);
  await Promise.all([parked(client, 1), first.stop()]);
  const fleet = await times(4, async () => {
    const { address, methods } = await grpcProxy(process.env.TEMPORAL_ADDRESS);
    const { worker } = await serve([op], { taskQueue, address });
    return { methods, ...stopAtEnd(await startMonitor({ worker, port: 0 })) };
  });
  const startedMs = Date.now();
  for (const { registry } of fleet)
    await until(async () => {
      const text = await registry.metrics();
      return ['runs', 'dead_letters'].every((kind) => text.includes(`dogged_${kind}_open{operation="${op.name}"} 1`));
    });
  const counts = fleet.flatMap(({ methods }) => methods.filter((method) => method === 'CountWorkflowExecutions'));
  expect(counts.length).toBeLessThanOrEqual(Math.ceil((Date.now() - startedMs) / 10_000));
});

test('the alert rules fire where they should', async () => {
  expect(await runToEnd('promtool', ['test', 'rules', 'test/data/alerts.test.yml'])).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('SUCCESS'),
  });
});

test('each query of the dashboard parses', async () => {
  const check = async (expressions) => {
    const rules = expressions.map((expr, index) => ({
      record: `query_${index}`,
      expr: expr.replaceAll('$__rate_interval', '1m'),
    }));
    return (
      await runToEnd('promtool', [
        'check',
        'rules',
        scratchFile('rules.yml', JSON.stringify({ groups: [{ name: 'dashboard', rules }] })),
      ])
    ).code;
  };
  expect([await check(queries), await check(['sum by ('])]).toEqual([0, 1]);
});

test('--metrics-host says where a probe finds the worker', async () => {
  const port = await freePort();
  const flags = ['--metrics-host', '127.0.0.2', '--metrics-port', String(port), '--task-queue', unique('queue')];
  await dogged([
    'worker',
    '-c',
    scratchFile('dogged.config.js', 'module.exports = { operations: [] };'),
    ...flags,
  ]).said(/Metrics and health/);
  expect((await fetch(`http://127.0.0.2:${port}/healthz`)).status).toBe(200);
});
