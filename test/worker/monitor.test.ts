import { readFileSync } from 'node:fs';
import { startMonitor } from 'dogged';
import { stopAtEnd } from '../support/cleanup';
import { bridgeFor, drained, events, topicWith } from '../support/kafka';
import { runToEnd } from '../support/processes';
import { failing, operation, park, parked, serve } from '../support/temporal';

test('metrics count each attempt and run once though every task replays, and hold what the alerts read', async () => {
  const op = operation({
    breaker: { name: 'bank', minCalls: 99 },
    run: ({ id }) => id === 'secret-key' && failing()(),
  });
  const { worker, client } = await serve([op], { temporal: { maxCachedWorkflows: 0 } });
  const topic = await topicWith([]);
  const bridge = await bridgeFor(client, { topic, operation: op, inline: 1 });
  const { url } = stopAtEnd(await startMonitor({ worker, bridge, port: 0 }));
  await topicWith(events(5), { name: topic });
  await Promise.all([
    park(client, op, { id: 'secret-key' }),
    client.execute(op, { id: 'good' }),
    drained(bridge),
    parked(client, 1),
  ]);

  const text = await (await fetch(`${url}/metrics`)).text();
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
  for (const name of readFileSync('worker/alerts.yml', 'utf8').match(/dogged_\w+/g))
    expect(text).toContain(`\n${name}{`);
  expect(await runToEnd('promtool', ['check', 'metrics'], { input: text })).toMatchObject({ code: 0 });

  expect((await fetch(`${url}/readyz`)).status).toBe(200);
  await worker.stop();
  expect((await fetch(`${url}/healthz`)).status).toBe(503);
});

test('the alert rules fire where they should', async () => {
  expect(await runToEnd('promtool', ['test', 'rules', 'test/data/alerts.test.yml'])).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('SUCCESS'),
  });
});
