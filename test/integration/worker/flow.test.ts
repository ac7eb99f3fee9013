import { defineOperation } from 'dogged';
import { until } from 'dogged/testing';
import { z } from 'zod';
import { gauged, numbered } from '../../support/batches';
import { bridgeFor, drained, topicWith } from '../../support/kafka';
import {
  attemptsMade,
  failing,
  gate,
  operation,
  park,
  parked,
  rejectionOf,
  serve,
  unique,
} from '../../support/temporal';

const Job = z.object({ id: z.string(), tenant: z.string().optional(), cents: z.number().optional() });
const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));

function scheduled(client, handles) {
  const isScheduled = async ({ id }) =>
    (await client.temporal.workflow.getHandle(id).describe()).raw.pendingActivities.length > 0;
  return until(async () => (await Promise.all(handles.map(isScheduled))).every(Boolean), {
    everyMs: 500,
    timeoutMs: 120_000,
  });
}

/** One attempt at a time, with a first one that holds the slot until `open`. `started` lists the rest in order. */
async function behindAGate(fields) {
  const [{ open, opened }, started, state] = [gate(), [], { held: false }];
  const run = ({ id, cents }) =>
    id === 'gate' ? ((state.held = true), opened) : cents === 0 ? failing()() : started.push(id);
  const op = operation({ input: Job, concurrency: 1, retry: { maxAttempts: 1 }, run, ...fields });
  const app = await serve([op]);
  const close = () => app.client.start(op, { id: 'gate', tenant: 'x' }).then(() => until(() => state.held));
  return { ...app, op, open, close, started };
}

test.concurrent(
  'concurrency holds over first attempts, retries, redrives, inline attempts and batches together',
  async () => {
    const [state, work] = [{ up: false }, gauged(3, 60)];
    const run = async ({ id }, { attempt }) => {
      await work();
      if (id.startsWith('parked') ? !state.up : attempt === 1) failing()();
    };
    const op = operation({ concurrency: 3, run });
    const { client, letters } = await serve([op]);
    const ids = await times(4, (index) => park(client, op, { id: `parked${index}` }));
    state.up = true;
    await Promise.all([
      times(10, (index) => client.execute(op, { id: `run${index}` })),
      times(10, (index) => client.execute(op, { id: `inline${index}` }, { inline: 2 })),
      ...ids.map((id) => letters.redrive(id)),
      topicWith(numbered(20))
        .then((topic) => bridgeFor(client, { topic, operation: op, inline: 2, batch: true }))
        .then(drained),
    ]);
    expect(work.peak).toBe(3);
  },
);

test.concurrent("an operation at its limit takes no slot from another's", async () => {
  const { open, opened } = gate();
  const [slow, quick] = [operation({ concurrency: 2, run: () => opened }), operation()];
  const { client } = await serve([slow, quick], { concurrency: 2 });
  await scheduled(client, await times(8, (index) => client.start(slow, { id: `slow${index}` })));
  expect((await client.execute(quick, { id: 'quick' })).value).toBe('ok');
  open();
});

test.concurrent.each([
  ['adding', undefined, 1],
  ['removing', 1, undefined],
])('%s concurrency in a deploy strands no run', async (_title, before, after) => {
  const [name, retry] = [unique('op'), { delay: '1h' }];
  const old = await serve([operation({ name, retry, concurrency: before, run: failing() })]);
  const handles = await times(5, (index) => old.client.start(name, { id: `o${index}` }, { key: `o${index}` }));
  await Promise.all(handles.map(({ id }) => attemptsMade(old.client, id, 1)));
  await old.worker.stop();
  const run = gauged(1, 400);
  await serve([operation({ name, retry, concurrency: after, run })], { taskQueue: old.taskQueue });
  await Promise.all(handles.map(({ id }) => old.client.retryNow(id)));
  expect((await Promise.all(handles.map(({ result }) => result()))).map(({ status }) => status)).toEqual(
    Array(5).fill('succeeded'),
  );
  expect(run.peak).toBeLessThanOrEqual(after ?? 5);
});

test.concurrent("behind one tenant's backlog, another's attempt is among the next 20", async () => {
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

test.concurrent("a start's priority wins over the operation's, and a bulk redrive goes last", async () => {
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

test.concurrent('rateLimit.perTenant holds across workers, and is taken off when the operation drops it', async () => {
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
  const { client, taskQueue } = await serve([op]);
  await serve([op], { taskQueue });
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

  await serve([operation({ ...fields, concurrency: 5 })], { taskQueue });
  await Promise.all(held.map(({ result }) => result()));
  expect([called.length, await limitInTemporal()]).toEqual([11, undefined]);
});

test.concurrent.each([
  [{ concurrency: 0 }, 'concurrency is 0'],
  [{ priority: 6 }, 'priority is 6'],
  [{ rateLimit: {} }, 'rateLimit.perSecond is undefined'],
  [{ rateLimit: { perTenant: 1 } }, 'tenant is undefined'],
])('%j is refused where it is defined', async (fields, message) => {
  expect(() => defineOperation({ name: 'op', input: Job, run() {}, ...fields })).toThrow(message);
});
