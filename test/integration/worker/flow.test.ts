import { defineOperation } from 'dogged';
import { gauged, numbered } from '../../support/batches';
import { bridgeFor, drained, topicWith } from '../../support/kafka';
import { attemptsMade, failing, gate, operation, Order, park, serve, times, unique } from '../../support/temporal';
import { scheduled } from '../../support/waits';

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

test.concurrent.each([
  [{ concurrency: 0 }, 'concurrency is 0'],
  [{ priority: 6 }, 'priority is 6'],
  [{ rateLimit: {} }, 'rateLimit.perSecond is undefined'],
  [{ rateLimit: { perTenant: 1 } }, 'tenant is undefined'],
])('%j is refused where it is defined', async (fields, message) => {
  expect(() => defineOperation({ name: 'op', input: Order, run() {}, ...fields })).toThrow(message);
});
