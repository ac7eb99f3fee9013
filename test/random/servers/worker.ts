// A worker for the random histories, in a process of its own so that it can be killed.
import { defineOperation, startWorker } from 'dogged';
import { z } from 'zod';
import { operationNamed } from '../operation';
import { providerAt } from './provider';

const { address, name: taskQueue, bankUrl, operations: names, skewMs } = JSON.parse(process.env.SERVICE!);

function setClockWrong() {
  const TrueDate = Date;
  const now = () => TrueDate.now() + skewMs;
  globalThis.Date = new Proxy(TrueDate, {
    construct: (_date, given) => Reflect.construct(TrueDate, given.length > 0 ? given : [now()]),
    get: (_date, field) => (field === 'now' ? now : TrueDate[field]),
  });
}

async function main() {
  process.on('disconnect', () => process.exit());
  if (skewMs) setClockWrong();
  const operations = names.map((name: string) => operationNamed(name, providerAt(bankUrl)));
  const outer = defineOperation({
    name: 'outer',
    input: z.object({ inner: z.string(), id: z.string(), cents: z.number(), address: z.string(), stamps: z.boolean() }),
    key: ({ id }) => id,
    subject: ({ id }) => id,
    timeout: '5 min',
    retry: { maxAttempts: 2, delay: 100 },
    deadLetter: false,
    run: ({ inner, stamps, ...order }) =>
      worker.client.execute(
        operations.find(({ name }) => name === inner),
        stamps ? { ...order, at: new Date() } : order,
      ),
  });
  const refund = defineOperation({
    name: 'refund',
    input: z.any(),
    subject: ({ input }) => input.id,
    run: async ({ input, value }, { idempotencyKey }) => {
      await fetch(`${bankUrl}/refund`, { method: 'POST', body: JSON.stringify({ ...input, value, idempotencyKey }) });
    },
  });
  const workflowsPath = require.resolve('../../fixtures/checkout-workflows.js');
  const worker = await startWorker({ address, taskQueue, workflowsPath, operations: [...operations, outer, refund] });
  process.once('message', () => worker.stop().then(() => process.exit()));
  process.send!('ready');
}

void main();
