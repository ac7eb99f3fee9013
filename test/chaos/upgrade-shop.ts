// The shop of the upgrade run. As a program, it leaves a key in each state that waits, and prints its calls.
import { defineOperation, sendRecords, startBridge, startWorker } from 'dogged';
import { until } from 'dogged/testing';
import { z } from 'zod';

const failure = (fields: object) => Promise.reject(Object.assign(new Error('it failed'), fields));

/** By the first word of the order's id. */
const ANSWERS = {
  pending: (context) => context.pending({ timeout: '1d' }),
  lost: () => failure({ code: 'ECONNRESET' }),
  down: () => failure({ code: 'ECONNREFUSED' }),
  declined: () => failure({ status: 402 }),
  cancelled: () => failure({ status: 402 }),
  bug: (context) => context.customer.email,
};

export async function startShop({ address }, { isMended }) {
  const calls: { id: string; key: string }[] = [];
  const outcomes: string[] = [];
  const run = ({ id }, context) => {
    calls.push({ id, key: context.idempotencyKey });
    return isMended ? 'paid' : ANSWERS[id.match(/\w+/)[0]](context);
  };
  const onOutcome = ({ key, status }) => (isMended ? outcomes.push(`${key} ${status}`) : failure({}));
  const input = z.object({ id: z.string(), cents: z.number().optional() });
  const order = { input, key: ({ id }) => id, run, retry: { delay: '1d' }, keyLifetime: '2d' };
  const operations = {
    pay: defineOperation({ ...order, name: 'pay' }),
    renew: defineOperation({ ...order, name: 'renew', freshKey: true }),
    once: defineOperation({ ...order, name: 'once', retry: { maxAttempts: 1 }, onOutcome }),
    reserve: defineOperation({ ...order, name: 'reserve', run: () => 'reserved' }),
    undo: defineOperation({ name: 'undo', input: z.any(), run: (_step, context) => run({ id: 'undo' }, context) }),
  };
  const workflowsPath = require.resolve('../fixtures/checkout-workflows.js');
  const worker = await startWorker({ address, workflowsPath, operations: Object.values(operations) });
  return { worker, operations, calls, outcomes };
}

async function store({ address, brokers }) {
  const { worker, operations, calls } = await startShop({ address }, { isMended: false });
  const { client } = worker;
  const starts = {
    pay: ['pending', 'lost'],
    renew: ['declined', 'lost, fresh'],
    once: ['lost, parked', 'bug', 'cancelled'],
  };
  for (const [name, ids] of Object.entries(starts)) for (const id of ids) await client.start(operations[name], { id });
  await client.start(operations.pay, { id: 'later' }, { delay: '1d' });
  const args = [[['reserve', { undo: 'undo' }], ['once']], { id: 'pending step' }];
  await client.temporal.workflow.start('inSteps', { workflowId: 'saga', taskQueue: 'dogged', args });

  const batched = { pay: ['down in a batch'], once: ['lost in a batch', 'declined in a batch'] };
  for (const [topic, ids] of Object.entries(batched))
    await sendRecords(
      { brokers },
      topic,
      ids.map((id) => ({ value: JSON.stringify({ id }) })),
      { partitions: 1 },
    );
  const routes = Object.keys(batched).map((topic) => ({
    topic,
    operation: operations[topic],
    batch: true,
    deadLetterTopic: false,
  }));
  const bridge = await startBridge({ client, kafka: { brokers }, groupId: 'shop', routes });

  const parked = async () => (await client.deadLetters.groups()).reduce((sum, { count }) => sum + count, 0);
  await until(async () => calls.length === 11 && (await parked()) === 5, { timeoutMs: 120_000, everyMs: 500 });
  await bridge.stop().then(worker.stop);
  console.log(JSON.stringify(calls));
}

if (process.argv[2]?.startsWith('{')) void store(JSON.parse(process.argv[2]));
