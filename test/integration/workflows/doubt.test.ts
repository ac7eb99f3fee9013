// A call that may have acted is counted, recorded and put in doubt, and reconcile is asked before the doubt is dropped.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { until } from 'dogged/testing';
import { z } from 'zod';
import { chargingBank } from '../../support/bank';
import { sharedWorker } from '../../support/shared-worker';
import { attemptsMade, failing, operation, Order, park, rejectionOf, serve, unique } from '../../support/temporal';
import { temporal } from '../../support/temporal-cli';

const { withOperation } = sharedWorker();
const lostReply = failing('no reply', { code: 'ECONNRESET' });

for (const [library, inline] of [
  ['fetch', 0],
  ['fetch', 1],
  ['stripe', 0],
  ['axios', 1],
]) {
  withOperation(
    `a reply that ${library} loses is reconciled, with inline ${inline}`,
    (state) => ({
      retry: { maxAttempts: 1 },
      run: (_order, context) => state.bank.chargeBy(library, context),
      reconcile: () => state.bank.reconcile(),
    }),
    async ({ client, op, state, calls }) => {
      state.bank = await chargingBank();
      expect(await client.execute(op, { id: '1' }, { inline })).toMatchObject({
        status: 'succeeded',
        value: 'found in the ledger',
        attempts: [{ outcome: 'reconciled' }],
      });
      expect(calls).toHaveLength(1);
    },
  );
}

withOperation(
  'with no reconcile, a patched redrive after a lost reply is refused; hints can remove that doubt, or add one',
  (state) => ({
    retry: { maxAttempts: 1 },
    run: ({ id, cents }, context) =>
      cents ?? (id === 'plain' ? failing('plain')() : state.bank.chargeBy('fetch', context)),
    hints: (error) => state.hints?.(error),
  }),
  async ({ client, op, state, letters }) => {
    state.bank = await chargingBank();
    const patched = async (id) => letters.redrive(await park(client, op, { id }), { patch: { cents: 1 } });
    expect((await rejectionOf(patched('lost'))).code).toBe('unsafe');
    state.hints = ({ message }) => ({ outcome: message === 'plain' ? 'unknown' : 'not-done' });
    expect((await patched('a read')).value).toBe(1);
    expect((await rejectionOf(patched('plain'))).code).toBe('unsafe');
    state.hints = async () => ({ outcome: 'not-done' });
    expect((await rejectionOf(patched('misused'))).code).toBe('unsafe');
  },
);

withOperation(
  'reconcile is asked before a patch changes the idempotency key, though no call was in doubt',
  (state) => ({
    retry: { maxAttempts: 1 },
    run: failing('the receipt could not be saved'),
    reconcile: (order, { idempotencyKey }) => ((state.asked = { order, idempotencyKey }), { value: 'had charged' }),
  }),
  async ({ client, op, state, calls, letters }) => {
    const id = await park(client, op, { id: '1', cents: 1999 });
    await rejectionOf(letters.redrive(id));
    expect(state.asked).toBeUndefined();
    expect((await letters.preview(id, { patch: { cents: 1799 } })).asksReconcile).toBe(true);
    expect((await letters.redrive(id, { patch: { cents: 1799 } })).value).toBe('had charged');
    expect(state.asked).toEqual({ order: { id: '1', cents: 1999 }, idempotencyKey: calls[0].idempotencyKey });
    expect(calls).toHaveLength(2);
    const { input, audit } = await letters.get(id);
    expect([input.cents, audit.at(-1).outcome, audit.at(-1).difference]).toEqual([1999, 'reconciled', undefined]);
  },
);

const untilTimedOut = (_order, { signal }) => once(signal, 'abort');
const slowBank = {
  retry: { maxAttempts: 1 },
  timeout: 300,
  breaker: { minCalls: 3, openFor: '1s' },
  run: untilTimedOut,
};

withOperation(
  'under an open breaker, a call that may have acted spends its attempt',
  slowBank,
  async ({ client, op, calls }) => {
    for (const id of '1234') {
      expect(await rejectionOf(client.execute(op, { id }))).toMatchObject({
        reason: 'exhausted',
        attempts: [{ outcome: 'unknown' }],
      });
    }
    expect(calls.map(({ key }) => key)).toEqual([...'1234']);
  },
);

withOperation(
  'it is free where reconcile says that it did not, and is on record as free',
  (state) => ({
    ...slowBank,
    run: (...args) => (state.calls.length > 4 ? 'paid' : untilTimedOut(...args)),
    reconcile: () => undefined,
  }),
  async ({ client, op }) => {
    for (const id of '12') await park(client, op, { id });
    const free = { attempt: 1, free: true, outcome: 'unknown' };
    const { attempts } = await client.execute(op, { id: '3' });
    expect(attempts).toMatchObject([free, free, { attempt: 1 }]);
    expect(attempts[2].free).toBeUndefined();
  },
);

test.concurrent.each([
  ['at once', 1],
  ['on the redrive', 2],
])(
  'after a deploy makes the input invalid, reconcile is asked %s, with the input as the attempt saw it',
  async (_when, answersAt) => {
    const Before = Order.extend({ paymentId: z.string().default(() => randomUUID()), at: z.coerce.date() });
    const [name, seen, asked] = [unique('op'), [], []];
    const reconcile = (order) => (asked.push(order) === answersAt ? { value: 'had charged' } : lostReply());
    const fields = { name, retry: { delay: '1h' }, run: (order) => (seen.push(order), lostReply()), reconcile };
    const { worker, client, taskQueue, letters } = await serve([operation({ ...fields, input: Before })]);
    const run = await client.start(name, { id: '1', at: '2026-03-01', dropped: true }, { key: '1' });
    await attemptsMade(client, run.id, 1);
    await worker.stop();
    await serve([operation({ ...fields, input: Before.extend({ currency: z.string() }) })], { taskQueue });
    await client.retryNow(run.id);
    const outcome = await run.result().catch(({ deadLetterId }) => letters.redrive(deadLetterId));
    expect([outcome.value, seen.length, asked.length]).toEqual(['had charged', 1, answersAt]);
    expect(JSON.stringify(asked.at(-1), Object.keys({ ...seen[0], dropped: 1 }))).toBe(JSON.stringify(seen[0]));
    expect(asked.at(-1).at.getTime()).toBe(Date.parse('2026-03-01'));
  },
);

withOperation(
  'the caller follows a reset, and the reset run asks reconcile and keeps its attempts',
  (state) => ({ retry: { delay: '1h' }, run: failing(), reconcile: () => state.charged && { value: 'had charged' } }),
  async ({ client, op, state, calls }) => {
    const run = await client.start(op, { id: '1' });
    const result = run.result();
    await attemptsMade(client, run.id, 1);
    state.charged = true;
    await temporal('workflow', 'reset', '--workflow-id', run.id, '--type', 'FirstWorkflowTask', '--reason', 'a test');
    expect(await result).toMatchObject({
      value: 'had charged',
      attempts: [{ error: { type: 'BankError' } }, { outcome: 'reconciled' }],
    });
    expect(calls).toHaveLength(1);
  },
);

withOperation(
  'a redrive that is reset is still followed by its dead letter',
  (state) => ({
    retry: { delay: '1h' },
    run: () => state.paid ?? failing('no', { retryable: state.calls.length > 1 })(),
  }),
  async ({ client, op, state, letters }) => {
    const id = await park(client, op, { id: '1' });
    const redriven = letters.redrive(id);
    await until(() => state.calls.length === 2);
    await attemptsMade(client, `${op.name}/1`, 1);
    state.paid = 'paid';
    await temporal(
      'workflow',
      'reset',
      '--workflow-id',
      `${op.name}/1`,
      '--type',
      'FirstWorkflowTask',
      '--reason',
      'a test',
    );
    expect([(await redriven).value, (await letters.get(id)).state]).toEqual(['paid', 'resolved']);
  },
);
