import { freePort, until } from 'dogged/testing';
import { readTopic, topicWith } from '../../support/kafka';
import { dogged, project, scratchFile } from '../../support/processes';
import { attemptsMade, clientFor, unique } from '../../support/temporal';
import { AS_SHIPPED } from '../../support/times';

function configured(topic) {
  const [name, taskQueue] = [unique('op'), unique('queue')];
  const cwd = project({
    'dogged.config.ts': `
      import { defineConfig, defineOperation } from 'dogged';
      import { z } from 'zod';
      const operation = defineOperation({
        name: '${name}',
        input: z.object({ id: z.string() }),
        key: ({ id }: { id: string }) => id,
        run({ id }) { if (id === 'bad') throw new Error('down'); return id; },
      });
      export default defineConfig({
        taskQueue: '${taskQueue}', groupId: '${name}', routes: [{ topic: '${topic}', operation }],
        retry: { '${name}': { maxAttempts: 4, delay: '1h' } },
      });`,
  });
  return { name, taskQueue, cli: (...args) => dogged(args, { cwd, env: { DOGGED_LOG_LEVEL: 'info' } }) };
}

test.concurrent('a worker and a bridge run from the config, log only what happens, and stop on SIGTERM', async () => {
  const topic = await topicWith([]);
  const { name, taskQueue, cli } = configured(topic);
  const [worker, bridge] = [cli('worker', '--metrics-port', '0'), cli('bridge')];
  const [[, metrics]] = await Promise.all([worker.said(/(http:\S+metrics)/), bridge.said(/is running/)]);
  const client = await clientFor({ taskQueue });

  expect((await cli('start', name, '--input', '{"id":"good"}', '--wait').ended).stdout).toBe(
    `${name}/good succeeded after 1 attempt: "good"\n`,
  );
  expect((await cli('send', topic, scratchFile('events.json', '[{"id":"bad"}]')).ended).stdout).toBe(
    `Sent 1 record to ${topic}\n`,
  );
  const id = `${name}/bad`;
  await attemptsMade(client, id, 1);
  expect((await cli('status', id).ended).stdout).toMatch(/waiting\nNext attempt .*\(in 5\d min.*Error: down/s);
  await cli('retry-now', id).ended;
  await attemptsMade(client, id, 2);
  await cli('cancel', id).ended;
  await until(async () => (await client.status(id)).reason === 'cancelled');
  expect(await (await fetch(metrics)).text()).toContain('outcome="failed"} 2');
  expect(await cli('doctor').ended).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/warn +Retention.*--retention 30d\nok +Workers.*ok +Topic/s),
  });

  const [workerEnd, bridgeEnd] = await Promise.all([worker.end('SIGTERM'), bridge.end('SIGTERM')]);
  expect([workerEnd.code, bridgeEnd.code, bridgeEnd.stderr]).toEqual([0, 0, '']);
  expect(
    workerEnd.stderr
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line))
      // On a loaded machine Temporal warns of slow tasks.
      .filter(({ from, level }) => from !== 'temporal' || level !== 40)
      .map(({ msg }) => msg),
  ).toEqual(['attempt failed', 'attempt failed', 'parked']);
});

test.concurrent('doctor says how to mend what is missing, and a bridge with no topic fails', async () => {
  const { cli } = configured('absent');
  expect(await cli('doctor').ended).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/fail +Workers.*npx dogged worker.*fail +Topic absent.*create it/s),
  });
  expect(await cli('bridge').ended).toMatchObject({
    code: 5,
    stderr: expect.stringContaining('has no topic "absent"'),
  });
  expect(
    (await dogged(['doctor', '--address', `127.0.0.1:${await freePort()}`], { env: AS_SHIPPED }).ended).stdout,
  ).toMatch(/fail +Temporal.*npx dogged dev/);
});

test.concurrent('a bad config is refused by its field', async () => {
  const cwd = project({ 'dogged.config.ts': 'export default { groupID: "x", concurrency: 0 };' });
  expect(await dogged(['worker'], { cwd }).ended).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/concurrency: Too small.*groupID/),
  });
});

test.concurrent('send names a bad line before it sends any, and sends good ones as written', async () => {
  const topic = await topicWith([]);
  const send = (text) =>
    dogged(['send', topic, scratchFile('events.jsonl', Buffer.from(`\ufeff${text}`, 'utf16le')), '--key', 'id']).ended;
  expect(await send('{"id":"unsent"}\r\n\r\n{"id":\r\n')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('line 3, is not valid JSON'),
  });
  await send('{"id":"é","n":9007199254740993}\r\n');
  expect((await readTopic(topic, 1)).map(({ key, value }) => `${key} ${value}`)).toEqual([
    'é {"id":"é","n":9007199254740993}',
  ]);
});

test.concurrent('explain gives each wait, its range, the total and the outage survived', async () => {
  const { stdout } = await dogged(['explain', '--max-attempts', '4', '--multiplier', '15', '--jitter', 'equal']).ended;
  expect(stdout).toMatch(/^3 +3 min 45 s +1 min 52 s to 3 min 45 s +2 min to 4 min 1 s +█{24}$/m);
  expect(stdout).toContain('It survives an outage of up to 4 min 1 s, and is sure to survive one of 2 min.');
  const { name, cli } = configured('any');
  expect(JSON.parse((await cli('explain', name, '--json').ended).stdout).survivesMs.most).toBe(3 * 3_600_000);
});
