// One worker or one bridge, for main.js to kill.
const { setTimeout: delay } = require('node:timers/promises');
const { connect, defineOperation, startBridge, startWorker } = require('dogged');
const { request } = require('dogged/http');
const { z } = require('zod');

const { role, name, address, brokers, bankUrl, commitEarly } = JSON.parse(process.argv[2]);
const ask = async (action, { id }, context) =>
  (await request(`${bankUrl}/${action}/${id}`, { method: 'POST' }, context)).json();

/** Only the first can ask the bank what became of a charge. The second counts on its idempotency key alone. */
const routes = [
  { topic: `${name}-workflow`, inline: 0, reconcile: (payment, context) => ask('lookup', payment, context) },
  { topic: `${name}-inline`, inline: 2 },
].map(({ topic, inline, reconcile }) => ({
  topic,
  inline,
  operation: defineOperation({
    name: topic,
    input: z.object({ id: z.string() }),
    key: ({ id }) => id,
    timeout: '3s',
    retry: { maxAttempts: 4, delay: '200ms', multiplier: 2, jitter: 'equal' },
    run: (payment, context) => ask('charge', payment, context),
    reconcile,
  }),
}));

if (commitEarly) {
  // The classic fault, put in on purpose: all that has been fetched counts as done.
  Object.defineProperty(require('../../dist/bridge/lane').Lane.prototype, 'doneUpTo', {
    get() {
      return this.nextOffset;
    },
  });
}

async function start() {
  const temporal = { address, taskQueue: name };
  if (role === 'worker') return startWorker({ ...temporal, operations: routes.map(({ operation }) => operation) });
  const client = await connect(temporal);
  return startBridge({ client, kafka: { brokers }, groupId: name, routes, consumer: { sessionTimeout: 6000 } });
}

async function main() {
  // A server may be down just now, and a supervisor would start this again.
  while (!(await start().catch(() => undefined))) await delay(500);
  process.send('ready');
}

process.on('disconnect', () => process.exit());
void main();
