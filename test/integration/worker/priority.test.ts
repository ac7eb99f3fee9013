// Priority and tenants. The Temporal that the other tests share ignores both, so these have one as users get it.
import { startTemporal, until } from 'dogged/testing';
import { z } from 'zod';
import { stopAtEnd } from '../../support/cleanup';
import { failing, gate, operation, park, parked, rejectionOf, serve, times, unique } from '../../support/temporal';
import { scheduled } from '../../support/waits';

const Job = z.object({ id: z.string(), tenant: z.string().optional(), cents: z.number().optional() });

let address;
beforeAll(async () => {
  ({ address } = stopAtEnd(await startTemporal()));
});

/** One attempt at a time, with a first one that holds the slot until `open`. `started` lists the rest in order. */
async function behindAGate(fields) {
  const [{ open, opened }, started, state] = [gate(), [], { held: false }];
  const run = ({ id, cents }) =>
    id === 'gate' ? ((state.held = true), opened) : cents === 0 ? failing()() : started.push(id);
  const op = operation({ input: Job, concurrency: 1, retry: { maxAttempts: 1 }, run, ...fields });
  const app = await serve([op], { address });
  const close = () => app.client.start(op, { id: 'gate', tenant: 'x' }).then(() => until(() => state.held));
  return { ...app, op, open, close, started };
}

test("behind one tenant's backlog, another's attempt is among the next 20", async () => {
  const { client, op, open, close, started } = await behindAGate({ tenant: ({ tenant }) => tenant });
  await close();
  await scheduled(client, await times(80, (index) => client.start(op, { id: `big${index}`, tenant: 'big' })));
  const small = await client.start(op, { id: 'small', tenant: 'a long name '.repeat(20) });
  await scheduled(client, [small]);
  open();
  await small.result();
  expect(started.indexOf('small')).toBeLessThan(20);
  expect((await rejectionOf(client.start(op, { id: 'none' }))).message).toMatch(/tenant\(input\) is undefined/);
});

test("a start's priority wins over the operation's, and a bulk redrive goes last", async () => {
  const { client, letters, op, open, close, started } = await behindAGate({ priority: 4 });
  await times(6, (index) => park(client, op, { id: `bulk${index}`, cents: 0 }));
  const entries = await parked(client, 6);
  await close();
  const bulk = await letters.redriveAll(entries, { patch: { cents: 1 } });
  await scheduled(
    client,
    entries.map(({ key }) => ({ id: `${op.name}/${key}` })),
  );
  await scheduled(client, await times(3, (index) => client.start(op, { id: `live${index}` })));
  await scheduled(client, [await client.start(op, { id: 'urgent' }, { priority: 1 })]);
  open();
  await bulk.result();
  expect(started.map((id) => id.replace(/\d/, ''))).toEqual([
    'urgent',
    ...Array(3).fill('live'),
    ...Array(6).fill('bulk'),
  ]);
});

test('rateLimit.perTenant holds across workers, and is taken off when the operation drops it', async () => {
  const called = [];
  const fields = {
    name: unique('op'),
    input: Job,
    tenant: ({ tenant }) => tenant,
    run: ({ tenant }) => called.push(tenant),
  };
  // Each tenant's first call goes at once, and its second would after 17 minutes.
  const perTenant = 1 / 1024;
  const op = operation({ ...fields, rateLimit: { perTenant } });
  const { client, taskQueue } = await serve([op], { address });
  await serve([op], { address, taskQueue });
  const queue = { name: `${taskQueue}/rate/${op.name}` };
  const limitInTemporal = async () => {
    const asked = { namespace: 'default', taskQueue: queue, taskQueueType: 2, reportConfig: true };
    const { config } = await client.temporal.workflowService.describeTaskQueue(asked);
    return config.fairnessKeysRateLimitDefault?.rateLimit?.requestsPerSecond;
  };
  const firstOf = (tenant) => client.execute(op, { id: tenant, tenant });
  await Promise.all([...'ab'].map(firstOf));
  const held = await times(8, (index) => client.start(op, { id: `o${index}`, tenant: 'ab'[index % 2] }));
  await scheduled(client, held);
  await firstOf('c');
  expect([called.toSorted(), await limitInTemporal()]).toEqual([[...'abc'], perTenant]);

  await serve([operation({ ...fields, concurrency: 5 })], { address, taskQueue });
  await Promise.all(held.map(({ result }) => result()));
  expect([called.length, await limitInTemporal()]).toEqual([11, undefined]);
});

test('a worker warns of a server that ignores priority, and of no other', async () => {
  const hasWarned = ({ logs }) => logs.some(({ message }) => message.includes('ignores priority'));
  const modern = await serve([operation({ priority: 1 })], { address });
  const older = await serve([operation({ priority: 1 })]);
  await until(() => hasWarned(older));
  expect(hasWarned(modern)).toBe(false);
});
