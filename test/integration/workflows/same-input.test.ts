// Every call of one run sees the same values.
import { randomUUID } from 'node:crypto';
import { until } from 'dogged/testing';
import { z } from 'zod';
import { bridgeFor, events, topicWith } from '../../support/kafka';
import { sharedWorker } from '../../support/shared-worker';
import { failing, Order, park, parked, rejectionOf } from '../../support/temporal';
import { temporal } from '../../support/temporal-cli';

const { withOperation } = sharedWorker();
const Payment = Order.extend({ paymentId: z.string().default(() => randomUUID()) });
const STARTS = {
  'a client': ({ client, op }) => client.start(op, { id: '1' }),
  'a client, inline': ({ client, op }) => client.start(op, { id: '1' }, { inline: 2 }),
  'a name': ({ client, op }) => client.start(op.name, { id: '1' }),
  'another SDK': ({ client, op, taskQueue }) =>
    client.temporal.workflow.start(op.name, { workflowId: randomUUID(), taskQueue, args: [{ id: '1' }] }),
  Kafka: async ({ client, op }) => bridgeFor(client, { topic: await topicWith(events(1)), operation: op }),
  'Kafka, inline': async ({ client, op }) =>
    bridgeFor(client, { topic: await topicWith(events(1)), operation: op, inline: 2 }),
};

for (const [from, start] of Object.entries(STARTS)) {
  withOperation(
    `from ${from}, a random default is one value for key, run, reconcile and every redrive`,
    (state) => ({
      input: Payment,
      key: ({ paymentId }) => paymentId,
      run: ({ cents }) => cents ?? failing('no reply', { outcome: 'unknown' })(),
      reconcile: ({ paymentId }) => void (state.asked ??= []).push(paymentId),
    }),
    async (app) => {
      const { client, op, letters, calls, state } = app;
      await start(app);
      const [{ id, key }] = await parked(client, 1, { operation: op.name });
      await rejectionOf(letters.redrive(id));
      await letters.redrive(id, { patch: { cents: 5 } });
      expect(calls).toHaveLength(7);
      expect([...new Set([...calls.flatMap((call) => [call.key, call.input.paymentId]), ...state.asked])]).toEqual([
        key,
      ]);
    },
  );
}

class Invoice {
  constructor(fields) {
    Object.assign(this, fields);
  }
}

withOperation(
  'a class instance stays one and keeps its values, and a patch has derived values worked out anew',
  {
    input: Payment.transform(
      (payment) => new Invoice({ ...payment, double: payment.cents * 2, tags: new Set(['a']) }),
    ).readonly(),
    run: ({ cents }) => cents === 7 || failing()(),
  },
  async ({ client, op, letters, calls }) => {
    await letters.redrive(await park(client, op, { id: '1', cents: 5 }), { patch: { cents: 7 } });
    const { paymentId } = calls[0].input;
    const seen = calls.map(({ input }) => [
      input instanceof Invoice,
      input.tags.has('a'),
      input.paymentId,
      input.double,
    ]);
    expect(seen).toEqual([10, 10, 10, 14].map((double) => [true, true, paymentId, double]));
  },
);

const Amount = z.object({ id: z.string(), amount: z.number() });
const ROUNDED = ['90071992547409.93', '9007199254740993.00', '9.007199254740993E15', '-90071992547409.93', '1e999'];
const EXACT = [
  '19.90',
  '1e21',
  '1e23',
  '0.10000000000000001',
  '0.33333333333333333333',
  '9007199254740992.0',
  '90071992547409.94',
];

for (const inline of [0, 1]) {
  withOperation(
    `with inline ${inline}, a number that would lose a hundredth is parked by its field, and never runs rounded`,
    { input: Amount },
    async ({ client, op, letters, calls }) => {
      const values = [...ROUNDED, ...EXACT].map((text) => ({
        value: `{"id":"${text}","amount":${text},"dropped":${ROUNDED[0]}}`,
      }));
      await bridgeFor(client, { topic: await topicWith(values), operation: op, inline });
      const open = await parked(client, ROUNDED.length, { operation: op.name });
      for (const { id, error } of open) {
        expect(error.message).toContain('amount');
        expect((await rejectionOf(letters.redrive(id))).code).toBe('invalid-input');
      }
      await until(() => calls.length >= EXACT.length);
      expect(calls.map(({ key }) => key).sort()).toEqual(EXACT.toSorted());
      expect((await letters.redrive(open[0].id, { patch: { amount: 5 } })).status).toBe('succeeded');
    },
  );
}

withOperation(
  "so is one from Temporal's own command line",
  { input: Amount },
  async ({ client, op, taskQueue, calls, letters }) => {
    const input = `{"id":"1","amount":${ROUNDED[0]}}`;
    await temporal(
      'workflow',
      'start',
      '--type',
      op.name,
      '--task-queue',
      taskQueue,
      '--workflow-id',
      `${op.name}/1`,
      '--input',
      input,
    );
    const [{ id, error }] = await parked(client, 1, { operation: op.name });
    expect(error.message).toContain(`amount is ${ROUNDED[0]}`);
    expect([(await rejectionOf(letters.redrive(id))).code, calls]).toEqual(['invalid-input', []]);
  },
);
