import { until } from 'dogged/testing';
import { z } from 'zod';
import { bridgeFor, drained, events, topicWith } from '../../../support/kafka';
import { dogged } from '../../../support/processes';
import { collect, failing, operation, park, parked, rejectionOf, serve } from '../../../support/temporal';

async function parkedOrders(ids, fields = {}) {
  const paid = [];
  const run = ({ id, cents }) => (cents ? paid.push([id, cents]) : failing('declined', { status: 402 })());
  const op = operation({ retry: { maxAttempts: 1 }, run, ...fields });
  const app = await serve([op]);
  for (const id of ids) await park(app.client, op, { id });
  await parked(app.client, ids.length);
  const propose = (options = {}) =>
    app.letters.redriveAll({}, { patch: { cents: 5 }, by: 'Sam', needsApproval: true, ...options });
  return { ...app, op, paid, propose, idOf: (id) => `dlq/${op.name}/${id}` };
}

test.concurrent('a proposal waits through a restart until another name approves, and the audit has both', async () => {
  const told = [];
  const { op, worker, taskQueue, letters, client, paid, propose, idOf } = await parkedOrders(['a', 'b'], {
    onOutcome: (outcome) => void told.push(outcome),
  });
  expect((await rejectionOf(propose({ by: undefined }))).message).toContain('by is undefined');
  const bulk = await propose({ note: 'the price was missing' });
  expect(await bulk.progress()).toMatchObject({ state: 'proposed', total: 2, succeeded: 0 });
  await worker.stop();
  await serve([op], { taskQueue });

  const entries = (await collect(bulk.entries())).sort((a, b) => a.key.localeCompare(b.key));
  expect(entries).toEqual(
    ['a', 'b'].map((key) => ({ id: idOf(key), key, difference: [{ path: '/cents', after: 5 }], asksReconcile: false })),
  );
  for (const by of ['Sam', ' sam ', 'Ｓａｍ', 'S\u200bam'])
    expect(await rejectionOf(letters.approve(bulk.id, { by }))).toMatchObject({
      name: 'DeadLetterError',
      message: expect.stringContaining('someone else must approve'),
    });
  expect(paid).toEqual([]);

  const tries = await Promise.allSettled(['Kim', 'Lee'].map((by) => letters.approve(bulk.id, { by })));
  expect(tries.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected']);
  const approvedBy = tries[0].status === 'fulfilled' ? 'Kim' : 'Lee';
  expect(await bulk.result()).toEqual({ total: 2, succeeded: 2, failed: 0, skipped: 0 });
  await letters.approve(bulk.id, { by: approvedBy });
  expect(paid.sort()).toEqual([
    ['a', 5],
    ['b', 5],
  ]);
  const both = { by: 'Sam', approvedBy, note: 'the price was missing' };
  expect((await letters.get(idOf('a'))).audit.at(-1)).toMatchObject({ ...both, difference: entries[0].difference });
  expect((await client.history(op, 'a')).events).toContainEqual(expect.objectContaining({ type: 'redriven', ...both }));
  expect(await until(() => told.find(({ status }) => status === 'resolved'))).toMatchObject(both);
});

test.concurrent(
  'an entry that has been redriven, cancelled or parked anew since is skipped, and one that came later is not taken',
  async () => {
    const { op, client, letters, paid, propose, idOf } = await parkedOrders(['same', 'redriven', 'cancelled', 'anew']);
    const bulk = await propose({ include: ['cancelled'] });
    await rejectionOf(letters.redrive(idOf('redriven')));
    await client.cancel(`${op.name}/cancelled`);
    await rejectionOf(client.execute(op, { id: 'anew', cents: 0 }, { replace: 'unless-done' }));
    await park(client, op, { id: 'later' });

    const entries = await collect(bulk.entries());
    expect(Object.fromEntries(entries.map(({ key, refusal }) => [key, refusal?.code]))).toEqual({
      redriven: 'stale',
      cancelled: 'stale',
      anew: 'stale',
    });
    await letters.approve(bulk.id, { by: 'Kim' });
    expect(await bulk.result()).toEqual({ total: 4, succeeded: 1, failed: 0, skipped: 3 });
    expect(paid).toEqual([['same', 5]]);
  },
);

test.concurrent(
  'a bulk change with no approval also leaves a key alone that was parked anew with another input',
  async () => {
    const { op, client, letters, paid } = await parkedOrders(['anew']);
    const seen = await collect(letters.list());
    await rejectionOf(client.execute(op, { id: 'anew', cents: 0 }, { replace: 'unless-done' }));
    expect(await (await letters.redriveAll(seen, { patch: { cents: 5 } })).result()).toMatchObject({ skipped: 1 });
    expect(paid).toEqual([]);
  },
);

test.concurrent('a proposal that is cancelled never runs, and only a proposal can be approved', async () => {
  const { letters, paid, propose } = await parkedOrders(['a']);
  const bulk = await propose();
  await bulk.cancel();
  expect(await bulk.result()).toMatchObject({ succeeded: 0, skipped: 1 });
  expect((await rejectionOf(letters.approve(bulk.id, { by: 'Kim' }))).message).toContain('is cancelled');
  expect(await rejectionOf(letters.approve('bulk/none', { by: 'Kim' }))).toMatchObject({ code: 'not-found' });
  const plain = await letters.discardAll({}, { by: 'Sam' });
  expect((await rejectionOf(letters.approve(plain.id, { by: 'Kim' }))).message).toContain('does not wait for approval');
  expect(paid).toEqual([]);
});

test.concurrent('a difference that is too large to show is not put to an approver', async () => {
  const { propose } = await parkedOrders(['a'], { input: z.looseObject({ id: z.string() }) });
  const bulk = await propose({ patch: { padding: 'x'.repeat(200_000), cents: 5 } });
  expect(await bulk.result()).toMatchObject({ skipped: 1 });
  expect((await bulk.progress()).problems[0].message).toContain('that an approver can be shown');
});

test.concurrent("a batch's entries wait for approval too, over several pages", async () => {
  const { op, client, letters, paid, propose } = await parkedOrders([]);
  await drained(
    await bridgeFor(client, {
      topic: await topicWith(events(600)),
      operation: op,
      batch: true,
      deadLetterTopic: false,
    }),
  );
  const [first] = await parked(client, 600);
  const bulk = await propose({ perSecond: 1000, patch: (order) => ({ ...order, cents: order.id.length }) });
  await letters.discard(first.id);
  await letters.approve(bulk.id, { by: 'Kim' });
  expect(await bulk.result()).toMatchObject({ succeeded: 599, skipped: 1 });
  expect(paid.filter(([id, cents]) => cents === id.length)).toHaveLength(599);
  expect((await letters.get(first.id.replace(/@\d+/, '@7'))).audit.at(-1)).toMatchObject({
    by: 'Sam',
    approvedBy: 'Kim',
  });
});

test.concurrent(
  'the command line proposes a redrive, a resolve or a discard of one, and shows it to its approver',
  async () => {
    const { letters, taskQueue, paid, idOf } = await parkedOrders(['a', 'b', 'c']);
    const cli = (...words) => dogged(['dlq', ...words, '--task-queue', taskQueue]).ended;
    const propose = async (...words) => (await cli(...words, '--needs-approval', '--by', 'Sam')).stdout.trim();
    const [redrive, resolve, discard] = await Promise.all([
      propose('redrive', idOf('a'), '--patch', '{"cents":5}'),
      propose('resolve', idOf('b'), '--value', '"by phone"'),
      propose('discard', idOf('c')),
    ]);
    expect((await cli('approve', redrive, '--by', 'Sam', '--yes')).code).toBe(4);
    expect(await cli('approve', redrive, '--by', 'Kim')).toMatchObject({
      code: 2,
      stdout: expect.stringContaining('/cents: (absent) → 5'),
    });
    expect(paid).toEqual([]);
    const approved = await Promise.all(
      [redrive, resolve, discard].map((id) => cli('approve', id, '--by', 'Kim', '--yes')),
    );
    expect(approved.map(({ code }) => code)).toEqual([0, 0, 0]);
    expect(approved[1].stdout).toContain('"by phone"');
    expect(await letters.get(idOf('b'))).toMatchObject({ state: 'resolved', value: 'by phone' });
    expect((await cli('show', idOf('c'))).stdout).toContain('discard by Sam and approved by Kim');
    expect(paid).toEqual([['a', 5]]);
  },
);
