import { until } from 'dogged/testing';
import { z } from 'zod';
import { sharedWorker } from '../../../support/shared-worker';
import { collect, failing, gate, park, parked, rejectionOf } from '../../../support/temporal';

const { withOperation } = sharedWorker();
const once = { maxAttempts: 1 };
const needsCents = {
  retry: once,
  run: ({ id, cents }) => (cents > 0 ? cents : failing(`order ${id} has ${cents} cents`, { status: 422 })()),
};
const recovers = (state, hints) => ({ retry: once, run: () => (state.up ? 'paid' : failing('down', hints)()) });

withOperation(
  'an unchanged redrive keeps the idempotency key, and its audit outlives the entry',
  recovers,
  async ({ client, op, letters, state, calls, logs }) => {
    const id = await park(client, op, { id: '1' });
    expect(await rejectionOf(letters.redrive(id, { by: 'on-call' }))).toMatchObject({
      reason: 'exhausted',
      deadLetterId: id,
    });
    state.up = true;
    expect(await letters.redrive(id, { by: 'on-call', note: 'the bank is back' })).toMatchObject({
      status: 'succeeded',
      value: 'paid',
    });
    expect(new Set(calls.map(({ idempotencyKey }) => idempotencyKey)).size).toBe(1);
    await parked(client, 0, { operation: op.name });
    const letter = await letters.get(id);
    expect(letter).toMatchObject({
      state: 'resolved',
      audit: [
        { action: 'parked' },
        { action: 'redrive', outcome: 'failed' },
        { by: 'on-call', note: 'the bank is back', outcome: 'succeeded' },
      ],
    });
    expect(letter.attempts.map(({ redrive }) => redrive)).toEqual([undefined, 1, 2]);
    expect((await client.execute(op, { id: '1' })).value).toBe('paid');
    expect((await rejectionOf(letters.redrive(id))).code).toBe('closed');
    expect(calls).toHaveLength(3);
    expect(logs.filter(({ message, operation }) => message === 'redriving' && operation === op.name)).toHaveLength(2);
  },
);

for (const [form, options] of Object.entries({
  'a merge patch': { patch: { cents: 5 } },
  'a JSON Patch': { patch: [{ op: 'replace', path: '/cents', value: 5 }] },
  'a function': { patch: (order) => ({ ...order, cents: -order.cents }) },
  'a whole input': { input: { id: '1', cents: 5 } },
})) {
  withOperation(
    `${form} mends an input under a new idempotency key, and the original is kept`,
    needsCents,
    async ({ client, op, letters, calls }) => {
      const id = await park(client, op, { id: '1', cents: -5 });
      const difference = [{ path: '/cents', before: -5, after: 5 }];
      expect((await letters.preview(id, options)).difference).toEqual(difference);
      expect((await letters.redrive(id, options)).value).toBe(5);
      expect(await letters.get(id)).toMatchObject({
        input: { cents: 5 },
        originalInput: { cents: -5 },
        audit: [{}, { difference }],
      });
      expect((await client.execute(op, { id: '1', cents: -5 })).value).toBe(5);
      expect(new Set(calls.map(({ idempotencyKey }) => idempotencyKey)).size).toBe(calls.length);
      expect(calls).toHaveLength(2);
    },
  );
}

withOperation('a patch that fails changes nothing', needsCents, async ({ client, op, letters, calls }) => {
  const id = await park(client, op, { id: '1', cents: -5 });
  const before = await letters.get(id);
  for (const [patch, code] of [
    [{ cents: 'five' }, 'invalid-input'],
    [
      [
        { op: 'replace', path: '/cents', value: 5 },
        { op: 'remove', path: '/absent' },
      ],
      'bad-patch',
    ],
    [failing(), 'bad-patch'],
    [() => undefined, 'bad-patch'],
  ]) {
    expect((await rejectionOf(letters.redrive(id, { patch }))).code).toBe(code);
  }
  expect(await letters.get(id)).toEqual(before);
  expect(calls).toHaveLength(1);
});

withOperation(
  'two people who redrive one entry run it once',
  (state) => ({ retry: once, run: () => state.bank?.opened ?? failing()() }),
  async ({ client, op, letters, state, calls }) => {
    const id = await park(client, op, { id: '1' });
    state.bank = gate();
    const both = Promise.allSettled(['first', 'second'].map((by) => letters.redrive(id, { by })));
    await until(() => calls.length === 2);
    expect((await rejectionOf(letters.redrive(id, { patch: { cents: 9 } }))).code).toBe('busy');
    expect((await rejectionOf(letters.discard(id))).code).toBe('busy');
    state.bank.open('paid');
    // The slower one shares the run, or finds it over.
    expect(['paid,paid', 'closed,paid']).toContain(
      (await both)
        .map(({ value, reason }) => value?.value ?? reason.code)
        .sort()
        .join(),
    );
    expect(calls).toHaveLength(2);
  },
);

withOperation(
  'with an unknown outcome and no reconcile, a patched redrive needs force',
  (state) => recovers(state, { outcome: 'unknown' }),
  async ({ client, op, letters, state }) => {
    const id = await park(client, op, { id: '1' });
    state.up = true;
    expect(await rejectionOf(letters.redrive(id, { patch: { cents: 5 } }))).toMatchObject({
      code: 'unsafe',
      message: expect.stringContaining('a patch changes the idempotency key'),
    });
    await letters.redrive(id, { patch: { cents: 5 }, force: true });
    expect((await letters.get(id)).audit[1].forced).toBe(true);
  },
);

withOperation(
  'a redrive asks reconcile about the original attempt, and does not run what has happened',
  (state) => ({
    ...recovers(state, { outcome: 'unknown' }),
    reconcile: (order, { idempotencyKey }) => state.answer({ order, idempotencyKey }),
  }),
  async ({ client, op, letters, state, calls }) => {
    state.answer = failing('the ledger is down');
    const id = await park(client, op, { id: '1', cents: 1 });
    expect((await rejectionOf(letters.redrive(id, { patch: { cents: 5 } }))).message).toContain(
      'reconcile failed: the ledger is down',
    );
    state.answer = (asked) => ({ value: asked });
    expect((await letters.redrive(id, { patch: { cents: 5 } })).value).toEqual({
      order: { id: '1', cents: 1 },
      idempotencyKey: calls[0].idempotencyKey,
    });
    expect((await letters.get(id)).audit.at(-1).outcome).toBe('reconciled');
    expect(calls).toHaveLength(1);
  },
);

withOperation(
  'a patch cannot give an entry a key that another input has already used',
  needsCents,
  async ({ client, op, letters }) => {
    await client.execute(op, { id: 'paid', cents: 1 });
    const id = await park(client, op, { id: '1', cents: -5 });
    expect((await rejectionOf(letters.redrive(id, { patch: { id: 'paid', cents: 5 } }))).code).toBe('conflict');
  },
);

withOperation(
  'a discarded entry never runs, and cancelling its workflow discards nothing',
  needsCents,
  async ({ client, op, letters }) => {
    const id = await park(client, op, { id: '1' });
    await client.temporal.workflow.getHandle(id).cancel();
    await letters.discard(id, { by: 'on-call', note: 'a test order' });
    expect(await letters.get(id)).toMatchObject({
      state: 'discarded',
      audit: [{}, { action: 'discard', note: 'a test order' }],
    });
    expect((await rejectionOf(letters.redrive(id))).code).toBe('closed');
  },
);

withOperation(
  'groups mask ids and numbers, and filters select',
  {
    retry: once,
    input: z.object({ id: z.string(), note: z.string().optional() }),
    run: ({ id }) =>
      id === 'odd' ? Promise.reject(new TypeError('no currency')) : failing(`order ${id} timed out after ${id}0 ms`)(),
  },
  async ({ client, op, letters }) => {
    const inputs = [{ id: '1' }, { id: '22', note: `${'x'.repeat(2000)} Zoë's` }, { id: '333' }, { id: 'odd' }];
    await Promise.all(inputs.map((input) => park(client, op, input)));
    const operation = op.name;
    await parked(client, 4, { operation });
    const groups = await letters.groups({ operation });
    expect(groups).toMatchObject([
      {
        operation,
        errorType: 'BankError',
        message: 'order <n> timed out after <n> ms',
        count: 3,
        firstSeen: expect.any(String),
      },
      { errorType: 'TypeError', count: 1 },
    ]);
    const keys = async (filter) => (await collect(letters.list({ operation, ...filter }))).map(({ key }) => key).sort();
    expect(await keys({ group: groups[0].group, since: '1h', reason: 'exhausted' })).toEqual(['1', '22', '333']);
    expect(await keys({ errorType: 'TypeError' })).toEqual(['odd']);
    expect(await keys({ text: "ZOË'S" })).toEqual(['22']);
    expect(await keys({ until: '1h' })).toEqual([]);
    expect(await keys({ operation: "x' OR WorkflowType != '" })).toEqual([]);
    expect((await rejectionOf(keys({ errorTyp: 'x' }))).message).toContain('no field "errorTyp"');
  },
);

withOperation(
  'onParked is told, and autoRedrive retries until it works',
  (state) => ({
    retry: once,
    run: () => (state.calls.length < 3 ? failing()() : 'paid'),
    onParked: ({ again }) => (state.told ??= []).push(again),
    autoRedrive: { every: 200 },
  }),
  async ({ client, op, letters, state }) => {
    const id = await park(client, op, { id: '1' });
    await until(async () => (await letters.get(id)).state === 'resolved', { everyMs: 300 });
    expect(state.told).toEqual([false, true]);
    expect((await letters.get(id)).audit.map(({ by }) => by)).toEqual([undefined, 'autoRedrive', 'autoRedrive']);
  },
);
