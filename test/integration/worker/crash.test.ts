import { until } from 'dogged/testing';
import { jsonOf, listen } from '../../support/http';
import { committed, events, topicWith } from '../../support/kafka';
import { dogged } from '../../support/processes';
import { attemptsMade, clientFor, gate, unique } from '../../support/temporal';
import { AS_SHIPPED, DOOMED } from '../../support/times';

/** A bank that ignores idempotency keys. `onCharge` gives its answer, and `charged` is its ledger. */
async function setUp(onCharge, variables = {}) {
  const charged = [];
  const BANK_URL = await listen(async (request, response) => {
    const { id } = await jsonOf(request);
    const found = charged.includes(id) ? { value: 'found in the ledger' } : null;
    response.end(JSON.stringify(request.url === '/lookup' ? found : await onCharge({ id, request, response })));
  });
  const [name, taskQueue] = [unique('op'), unique('queue')];
  const env = { BANK_URL, OPERATION: name, DOGGED_TASK_QUEUE: taskQueue, ...variables };
  const start = async (command, times) => {
    const child = dogged([command, '--config', 'test/fixtures/bank.config.js'], { env: { ...env, ...times } });
    await child.said(/is running/);
    return child;
  };
  const client = await clientFor({ taskQueue });
  return { charged, start, client, name, run: (id) => client.start(name, { id }, { key: id }) };
}

const never = new Promise(() => undefined);

async function heartbeatSecondsOf(client, id) {
  const { pendingActivities } = (await client.temporal.workflow.getHandle(id).describe()).raw;
  return Number(pendingActivities[0].activityOptions.heartbeatTimeout.seconds);
}

test.concurrent(
  "a killed worker's attempt is retried though its timeout is an hour, and one that had charged is reconciled",
  async () => {
    const asked = [];
    const { charged, start, run, client } = await setUp(({ id }) => {
      const first = !asked.includes(id);
      asked.push(id);
      if (!first || id === 'after') charged.push(id);
      return first ? never : 'paid';
    });
    const worker = await start('worker', AS_SHIPPED);
    const [before, after] = await Promise.all([run('before'), run('after')]);
    await until(() => asked.length === 2);
    expect(await heartbeatSecondsOf(client, before.id)).toBe(10);
    await worker.end('SIGKILL');
    await start('worker');
    expect(await before.result()).toMatchObject({
      value: 'paid',
      attempts: [{ outcome: 'unknown', error: { type: 'WorkerLostError' } }, { attempt: 2 }],
    });
    expect(await after.result()).toMatchObject({ value: 'found in the ledger', attempts: [{ outcome: 'reconciled' }] });
    expect(charged.sort()).toEqual(['after', 'before']);
  },
);

test.concurrent('on SIGTERM a worker finishes its attempt and exits; a dropped reply is reconciled', async () => {
  const bank = gate();
  const { charged, start, run, client } = await setUp(
    ({ id, request }) => (charged.push(id), id === 'dropped' ? request.socket.destroy() && never : bank.opened),
  );
  const worker = await start('worker');
  const slow = await run('slow');
  await until(() => charged.length === 1);
  expect(await heartbeatSecondsOf(client, slow.id)).toBe(120);
  const ended = worker.end('SIGTERM');
  await start('worker');
  bank.open('paid');
  expect((await ended).code).toBe(0);
  expect(await slow.result()).toMatchObject({ value: 'paid', attempts: { length: 1 } });
  expect((await (await run('dropped')).result()).value).toBe('found in the ledger');
  expect(charged).toEqual(['slow', 'dropped']);
});

test.concurrent(
  'a killed bridge loses no inline event, and repeats one only under the same idempotency key',
  async () => {
    const TOPIC = await topicWith(events(200));
    const keys = new Map();
    let stall = true;
    const { start } = await setUp(
      ({ id, request }) => {
        keys.set(id, [...(keys.get(id) ?? []), request.headers['idempotency-key']]);
        return stall && id === 'e150' ? never : 'paid';
      },
      { TOPIC, INLINE: '1' },
    );
    const first = await start('bridge');
    await until(async () => keys.size === 200 && (await committed(TOPIC))[0].offset === '150');
    await first.end('SIGKILL');
    stall = false;
    const second = await start('bridge');
    await until(async () => (await committed(TOPIC))[0].offset === '200', { everyMs: 300 });
    expect([keys.get('e149').length, keys.get('e150').length]).toEqual([1, 2]);
    expect([...keys.values()].filter((sent) => new Set(sent).size > 1)).toEqual([]);
    expect((await second.end('SIGTERM')).code).toBe(0);
  },
);

test.concurrent(
  'an inline charge that died with its bridge is found by reconcile when its redelivery fails',
  async () => {
    const TOPIC = await topicWith(events(1));
    const { charged, start, client, name } = await setUp(
      ({ id, response }) => (charged.includes(id) ? void response.writeHead(503) : charged.push(id) && never),
      { TOPIC, INLINE: '1' },
    );
    const first = await start('bridge');
    await until(() => charged.length === 1);
    await first.end('SIGKILL');
    await Promise.all([start('bridge'), start('worker')]);
    const { value } = await until(
      async () => {
        const status = await client.status(`${name}/e0`);
        return /succeeded|failed/.test(status.state) && status;
      },
      { everyMs: 300 },
    );
    expect(value).toBe('found in the ledger');
  },
);

test.concurrent("after a killed worker, a run keeps its policy's listed wait", async () => {
  let calls = 0;
  const { start, run, client, name } = await setUp(
    ({ response }) => (++calls === 1 ? void response.writeHead(429) : never),
    {
      BACKOFF: '100ms,1h',
    },
  );
  const worker = await start('worker', DOOMED);
  await run('1');
  await until(() => calls === 2);
  expect(await heartbeatSecondsOf(client, `${name}/1`)).toBe(4);
  await worker.end('SIGKILL');
  await start('worker');
  const { nextAttemptAt } = await attemptsMade(client, `${name}/1`, 2);
  expect(Date.parse(nextAttemptAt) - Date.now()).toBeGreaterThan(50 * 60_000);
  expect(calls).toBe(2);
});
