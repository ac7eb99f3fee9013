import { startMonitor } from 'dogged';
import { until } from 'dogged/testing';
import { stopAtEnd } from '../../support/cleanup';
import { comesTo, purchase } from '../../support/customers';
import { bridgeFor, drained, events, topicWith } from '../../support/kafka';
import { dogged } from '../../support/processes';
import { failing, gate, operation, rejectionOf, serve, times } from '../../support/temporal';
import { countWaitingFor, freshMetrics, pauseHasTakenHold, waitsFor } from '../../support/waits';

const hook = (shop, index = 0) => ({ id: `${shop}-${index}`, customer: 'any', shop });
const webhooks = (fields) => purchase({ subject: undefined, ...fields });

test.concurrent("one tenant's 500s open its own breaker, and hold no other tenant", async () => {
  let isDown = true;
  const op = webhooks({
    retry: { maxAttempts: 3, delay: 10 },
    breaker: { perTenant: true, minCalls: 2, openFor: '1h' },
    run: ({ shop }) => (shop === 'down' && isDown ? failing('oops', { status: 500 })() : 'delivered'),
  });
  const { client, worker, logs } = await serve([op]);
  const down = await times(3, (index) => client.start(op, hook('down', index)));
  for (const { id } of down) await waitsFor(client, id, /the breaker ".*" of down to close/);
  expect(logs).toContainEqual(expect.objectContaining({ message: 'breaker opened', tenant: 'down' }));
  isDown = false;
  await client.pause(op, { tenant: 'other' });
  const { url } = stopAtEnd(await startMonitor({ worker, port: 0 }));
  const metrics = await freshMetrics(url);
  for (const line of [
    `tenant_breakers_open{breaker="${op.name}"} 1`,
    `breaker_open{breaker="${op.name}"} 0`,
    `operation_paused{operation="${op.name}"} 0`,
  ])
    expect(metrics).toContain(`dogged_${line}`);
  expect(await client.execute(op, hook('healthy'), { inline: 1 })).toMatchObject({
    value: 'delivered',
    attempts: [expect.not.objectContaining({ inline: true })],
  });
  await comesTo(() => countWaitingFor(client, op, /breaker/), 3);
});

test.concurrent(
  "a tenant's runs are woken once its probe has worked, and have spent no attempt on the outage",
  async () => {
    let isDown = true;
    const op = webhooks({
      retry: { maxAttempts: 3, delay: 10 },
      breaker: { perTenant: true, minCalls: 1, openFor: '1s' },
      // Only a probe that is known not to have acted is free.
      run: () => (isDown ? failing('refused', { code: 'ECONNREFUSED' })() : 'delivered'),
    });
    const { client, logs } = await serve([op]);
    const runs = await times(5, (index) => client.start(op, hook('down', index)));
    for (const { id } of runs) await waitsFor(client, id, /breaker/);
    await until(() => logs.some(({ message }) => message.includes('no attempt is spent')));
    isDown = false;
    for (const { attempts } of await Promise.all(runs.map((run) => run.result())))
      expect(attempts.filter(({ free }) => !free).length).toBeLessThanOrEqual(2);
    const histories = await Promise.all(runs.map(({ id }) => client.temporal.workflow.getHandle(id).fetchHistory()));
    expect(histories.some(({ events }) => events.some((event) => event.workflowExecutionSignaledEventAttributes))).toBe(
      true,
    );
  },
);

test.concurrent(
  'a tenant that hangs takes only its own slots, spends no attempt waiting, and is woken in turn',
  async () => {
    const [{ open, opened }, atOnce] = [gate(), { now: 0, most: 0 }];
    const op = webhooks({
      concurrency: { total: 4, perTenant: 2 },
      timeout: '10 min',
      async run({ shop }) {
        if (shop !== 'hangs') return;
        atOnce.most = Math.max(atOnce.most, ++atOnce.now);
        await opened;
        atOnce.now--;
      },
    });
    const { client } = await serve([op]);
    const hung = await times(10, (index) => client.start(op, hook('hangs', index)));
    await comesTo(() => countWaitingFor(client, op, /a free slot of hangs/), 8);
    await times(3, (index) => client.execute(op, hook('healthy', index)));

    const statuses = () => Promise.all(hung.map(({ id }) => client.status(id)));
    const waiting = await until(async () => (await statuses()).find(({ waitingFor }) => waitingFor?.includes('slot')));
    await client.cancel(waiting.id);
    expect(await rejectionOf(hung.find(({ id }) => id === waiting.id).result())).toMatchObject({
      reason: 'cancelled',
      attempts: [],
    });
    open();
    const rest = hung.filter(({ id }) => id !== waiting.id);
    for (const { attempts } of await Promise.all(rest.map((handle) => handle.result())))
      expect(attempts).toHaveLength(1);
    expect(atOnce.most).toBe(2);
    const histories = await Promise.all(rest.map(({ id }) => client.temporal.workflow.getHandle(id).fetchHistory()));
    expect(
      histories.filter(({ events }) => events.some((event) => event.workflowExecutionSignaledEventAttributes)).length,
    ).toBeGreaterThan(0);
  },
);

test.concurrent(
  "a call that outlasts its timeout keeps its tenant's slot, and one that calls itself lends it",
  async () => {
    const { open, opened } = gate();
    const op = webhooks({
      concurrency: { perTenant: 1 },
      timeout: '15s',
      run: ({ id }) => (id === 'deaf-0' ? opened : 'ok'),
    });
    const nested = webhooks({
      concurrency: { perTenant: 1 },
      timeout: '10 min',
      run: async ({ id }) => (id === 'a-0' ? (await client.execute(nested, hook('a', 1))).value : 'inner'),
    });
    const { client } = await serve([op, nested]);
    await rejectionOf(client.execute(op, hook('deaf')));
    const next = await client.start(op, hook('deaf', 1));
    await waitsFor(client, next.id, /a free slot/);
    open();
    expect(await next.result()).toMatchObject({ value: 'ok' });
    expect(await client.execute(nested, hook('a'))).toMatchObject({ value: 'inner' });
  },
);

test.concurrent("a tenant's pause holds only that tenant, beside the operation's own", async () => {
  const calls = [];
  const op = webhooks({ run: ({ id }) => void calls.push(id) });
  const { client, taskQueue } = await serve([op]);
  const long = 'm'.repeat(100);
  const cli = (...words) => dogged([...words, '--task-queue', taskQueue]).ended;
  await client.pause(op, { tenant: long, by: 'on-call' });
  expect((await cli('pause', op.name, '--tenant', 'north')).stdout).toContain(`${op.name} is paused for north`);
  await pauseHasTakenHold();
  const [north, other] = await Promise.all([
    client.start(op, hook('north'), { inline: 1 }),
    client.start(op.name, hook(long)),
  ]);
  await client.execute(op, hook('south'));
  await Promise.all([waitsFor(client, north.id, /resumed for north/), waitsFor(client, other.id, /resumed for m/)]);
  expect((await client.status(north.id)).pause).toMatchObject({ tenant: 'north' });

  await client.pause(op);
  await client.resume(op);
  expect((await client.paused()).map(({ tenant }) => tenant).sort()).toEqual([long, 'north']);
  expect(calls).toEqual(['south-0']);
  expect((await cli('resume', op.name, '--tenant', 'north')).stdout).toContain('for north is resumed');
  await north.result();
  expect(calls).toEqual(['south-0', 'north-0']);
  await client.resume(op, { tenant: long });
  await other.result();
});

test.concurrent(
  "an inline route hands a paused tenant's records to Temporal, and goes on with the others",
  async () => {
    const calls = [];
    const op = webhooks({ run: ({ id }) => void calls.push(id) });
    const { client } = await serve([op]);
    await client.pause(op, { tenant: 'north' });
    await pauseHasTakenHold();
    const topic = await topicWith(events(8, (index) => hook(index < 4 ? 'north' : 'south', index)));
    await drained(await bridgeFor(client, { topic, operation: op, inline: 1, concurrency: 2 }));
    expect(calls.sort()).toEqual(['south-4', 'south-5', 'south-6', 'south-7']);
    await comesTo(() => countWaitingFor(client, op, /resumed for north/), 4);
    await client.resume(op, { tenant: 'north' });
    await until(() => calls.length === 8);
  },
);

test.concurrent(
  'what needs a tenant is refused without one, and so are more pauses than fit',
  async () => {
    expect(() => operation({ breaker: { perTenant: true } })).toThrow('tenant is undefined');
    expect(() => operation({ concurrency: { perTenant: 1 } })).toThrow('tenant is undefined');
    expect(() => webhooks({ concurrency: { total: 5 } })).toThrow('concurrency.perTenant');
    expect(() => webhooks({ breaker: { perTenant: true, shared: true } })).toThrow('left out where perTenant');
    const op = webhooks({});
    const { client } = await serve([op]);
    expect((await rejectionOf(client.pause(operation(), { tenant: 'north' }))).message).toContain(
      'has no tenant(input)',
    );
    const note = '€'.repeat(2000);
    const fill = async () => {
      for (let index = 0; index < 100; index++) await client.pause(op, { tenant: `t${index}`, note });
    };
    expect((await rejectionOf(fill())).message).toContain('would pass the limit');
    await client.pause(op);
  },
  300_000,
);
