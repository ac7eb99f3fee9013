// Records a history of every workflow and branch: node test/support/record-histories.js FOLDER
// Run it into a new folder when workflow code changes. The old folders stay, and must go on replaying.
const { connect, defineOperation, on, sendRecords, startBridge, startWorker } = require('dogged');
const { startServers, until } = require('dogged/testing');
const { z } = require('zod');
const { saveHistories } = require('./save-histories');

process.env.DOGGED_LOG_LEVEL = 'silent';
Error.stackTraceLimit = 0;

const define = (name, fields) =>
  defineOperation({
    name,
    input: z.object({ id: z.string(), cents: z.number().optional() }),
    key: ({ id }) => id,
    retry: { maxAttempts: 2, delay: 10 },
    run: ({ cents }) => cents ?? Promise.reject(new Error('declined')),
    ...fields,
  });
const operations = [
  define('charge'),
  define('patient', { retry: { delay: '1h' } }),
  define('recovering', { recover: [on(Error, () => 'fallback')] }),
  define('held', { breaker: { minCalls: 1, openFor: '1h' } }),
  define('limited', { rateLimit: { perSecond: 10 } }),
  define('automatic', { retry: { maxAttempts: 1 }, autoRedrive: { every: 1, times: 20 } }),
  define('unsure', {
    run: () => Promise.reject(Object.assign(new Error('no reply'), { outcome: 'unknown' })),
    reconcile: () => found,
  }),
  define('answered', { run: (_order, context) => context.pending({ timeout: '1h' }), onOutcome: () => undefined }),
  define('fast', { fastStart: true }),
  define('undo', { input: z.any(), key: undefined, run: () => 1 }),
  define('labelled', { subject: ({ id }) => id, tenant: () => 'shop', onOutcome: () => undefined }),
  define('store'),
];
let found;

async function play(client, brokers) {
  const letters = client.deadLetters;
  const run = (name, id, cents) => client.execute(name, { id, cents }, { key: id }).catch((error) => error);
  const park = async (name, id) => (await run(name, id)).deadLetterId;
  const waits = (id, count) => until(async () => (await client.status(id)).attempts.length === count);

  await Promise.all([
    run('charge', 'succeeded', 1),
    run('limited', 'succeeded', 1),
    run('recovering', 'recovered'),
    run('absent', 'unknown'),
  ]);
  await client.execute('charge', { id: 'forwarded', cents: 1 });
  await client.execute('charge', { id: 'forwarded', cents: 1 });
  await client.execute(operations[0], { id: 'inline' }, { inline: 1 }).catch(() => undefined);
  await client.temporal.workflow.start('charge', {
    workflowId: 'charge/invalid',
    taskQueue: 'dogged',
    args: [{ id: 7 }],
  });
  await client.temporal.workflow.start('charge', {
    workflowId: 'conflict',
    taskQueue: 'dogged',
    args: [{ id: 'succeeded', cents: 2 }],
  });
  await client.temporal.workflow.execute('checkout', {
    workflowId: 'checkout',
    taskQueue: 'dogged',
    args: ['charge', { id: 'step', cents: 1 }],
  });
  for (const id of ['patient/waiting', 'patient/hurried', 'patient/cancelled', 'held/outage']) {
    void run(...id.split('/'));
    await waits(id, 1);
  }
  await Promise.all([
    client.retryNow('patient/hurried'),
    client.cancel('patient/cancelled'),
    waits('patient/hurried', 2),
  ]);

  await client.execute(operations[0], { id: 'delayed', cents: 1 }, { delay: 100 });
  await client.execute('charge', { id: 'delayed-by-name', cents: 1 }, { delay: 100 });
  await client.execute(operations[0], { id: 'expiring', cents: 1 }, { expires: '1h' });
  await client.execute('charge', { id: 'expiring-by-name', cents: 1 }, { expires: '1h' });

  await park('charge', 'parked');
  await letters.discard(await park('charge', 'discarded'));
  const redriven = await park('charge', 'redriven');
  await letters.preview(redriven);
  await letters.redrive(redriven).catch(() => undefined);
  await letters.redrive(redriven, { patch: { cents: 1 } });
  const unsure = await park('unsure', 'reconciled');
  found = { value: 1 };
  await letters.redrive(unsure);
  const automatic = await park('automatic', 'renewed');
  await until(async () => (await letters.get(automatic)).audit[20]?.outcome, { everyMs: 500 });

  const entries = await Promise.all(['bulk-1', 'bulk-2'].map(async (id) => letters.get(await park('charge', id))));
  await (await letters.redriveAll(entries, { stopAfterFailures: 1 })).result();
  await (await letters.redriveAll(entries, { patch: { cents: 1 }, perSecond: 2 })).result();
  const paged = await letters.discardAll(Array(501).fill(entries[0]), { perSecond: 0.001 });
  await until(async () => (await paged.progress()).skipped === 1);
  await paged.cancel().then(paged.result);

  const records = [{ id: 'first' }, { id: 'second', cents: 1 }].map((order) => ({
    key: 'k',
    value: JSON.stringify(order),
  }));
  await sendRecords({ brokers }, 'orders', records, { partitions: 1 });
  const bridge = await startBridge({
    client,
    kafka: { brokers },
    groupId: 'shop',
    routes: [{ topic: 'orders', operation: operations[1], ordering: 'key' }],
  });
  await until(async () => (await client.status('patient/second')).waitingFor);
  await client.cancel('patient/first');
  await until(
    async () =>
      (await client.temporal.workflow.count("WorkflowType = 'dogged.publish' AND ExecutionStatus = 'Completed'")).count,
    { everyMs: 1000 },
  );
  await bridge.stop();
  await playFlow(client);
  await playPayments(client);
  await playBatches(client, brokers);
}

async function playFlow(client) {
  const later = await client.start('charge', { id: 'later', cents: 1 }, { delay: '1h', priority: 1 });
  await until(async () => (await client.status(later.id)).waitingFor === 'its start');
  await client.retryNow(later.id).then(later.result);
  await client.pause('charge', { for: '4s' });
  await until(async () => (await client.paused())[0]?.since < new Date(Date.now() - 2000).toISOString());
  await client.execute('charge', { id: 'paused', cents: 1 }, { key: 'paused' });
}

async function playPayments(client) {
  const [answered, fast] = ['answered', 'fast'].map((name) => operations.find((each) => each.name === name));
  const pending = await client.start(answered, { id: 'settled' });
  await until(async () => (await client.status(pending.id)).state === 'pending');
  await client.settle(answered, 'settled', { value: 1 }).then(pending.result);

  await client.execute(fast, { id: 'succeeded', cents: 1 });
  const { deadLetterId } = await client.execute(fast, { id: 'resolved' }).catch((error) => error);
  await client.deadLetters.resolve(deadLetterId, { value: 1 });

  await client.start(operations[0], { id: 'replaced', cents: 1 }, { delay: '1h', expires: '2h' });
  await client.execute(operations[0], { id: 'replaced', cents: 2 }, { replace: true });

  const dropped = await client.start(operations[1], { id: 'dropped' });
  await until(async () => (await client.status(dropped.id)).attempts.length === 1);
  await client.cancel(dropped.id, { by: 'support', discard: true });

  const args = [[['charge', { undo: 'undo' }], ['absent']], { id: 'undone', cents: 1 }];
  await client.temporal.workflow
    .execute('inSteps', { workflowId: 'saga', taskQueue: 'dogged', args })
    .catch(() => undefined);
}

async function playBatches(client, brokers) {
  const letters = client.deadLetters;
  const records = [1, 2, 3, 4].map((index) => ({ value: JSON.stringify({ id: `batched-${index}` }) }));
  await sendRecords({ brokers }, 'readings', [...records, { value: 'junk' }], { partitions: 1 });
  const routes = [{ topic: 'readings', operation: operations.at(-1), batch: true }];
  const bridge = await startBridge({ client, kafka: { brokers }, groupId: 'store', routes });
  await until(async () => (await letters.groups({ operation: 'store' })).length === 2, { everyMs: 500 });
  const entries = [];
  for await (const entry of letters.list({ operation: 'store', reason: 'exhausted' })) entries.push(entry);
  await letters.preview(entries[0].id);
  await letters.redrive(entries[0].id, { patch: { cents: 1 } });
  await (await letters.redriveAll(entries.slice(1, 3), { patch: { cents: 1 } })).result();
  await (await letters.discardAll(entries.slice(3))).result();
  await bridge.stop();
}

async function playCustomers(client) {
  const letters = client.deadLetters;
  const run = (id, cents) => client.execute('labelled', { id, cents }).catch((error) => error);
  const propose = async (id) =>
    letters.redriveAll([await letters.get((await run(id)).deadLetterId)], {
      patch: { cents: 1 },
      by: 'maker',
      needsApproval: true,
    });
  const [approved, withdrawn] = await Promise.all([propose('approved'), propose('withdrawn')]);
  await Promise.all([letters.approve(approved.id, { by: 'checker' }), withdrawn.cancel()]);
  await Promise.all([approved.result(), withdrawn.result(), run('erased', 1)]);
  await client.erase({ subject: 'erased', by: 'privacy' });
  // As its caller leaves it who is cut off at once.
  const erasure = { dogged: 1, subjectMark: 'nobody', by: 'privacy' };
  await client.temporal.workflow.execute('dogged.erasure', {
    workflowId: 'erasure/cut-off',
    taskQueue: 'dogged',
    args: [erasure],
  });
}

async function main(folder) {
  const { address, brokers, stop } = await startServers();
  const workflowsPath = require.resolve('../fixtures/checkout-workflows.js');
  const worker = await startWorker({ address, operations, workflowsPath, unknownOperationGrace: '1s' });
  const client = await connect({ address });
  await play(client, brokers);
  await playCustomers(client);
  await saveHistories(client, folder);
  await Promise.all([worker.stop(), client.close()]);
  await stop();
}

main(process.argv[2]).catch((error) => {
  console.error(error);
  process.exit(1);
});
