import { once } from 'node:events';
import { KeyConflictError, on, OperationFailedError } from 'dogged';
import { until } from 'dogged/testing';
import { sharedWorker } from '../../support/shared-worker';
import { attemptsMade, BankError, failing, rejectionOf } from '../../support/temporal';

const { withOperation } = sharedWorker();
const failsUntil =
  (last) =>
  (_order, { attempt }) =>
    attempt < last ? failing(`down ${attempt}`, { code: 'E_DOWN', cause: new Error('reset') })() : 'paid';

withOperation(
  'a run is retried under one idempotency key, and every attempt is on record',
  { run: failsUntil(3) },
  async ({ client, op, calls, logs }) => {
    const { status, value, attempts } = await client.execute(op, { id: '42', cents: 31337 });
    expect([status, value]).toEqual(['succeeded', 'paid']);
    expect(attempts.map(({ error }) => error)).toEqual([
      ...[1, 2].map((n) => ({
        type: 'BankError',
        message: `down ${n}`,
        code: 'E_DOWN',
        cause: { type: 'Error', message: 'reset' },
      })),
      undefined,
    ]);
    expect(calls.map(({ attempt, key }) => [attempt, key])).toEqual([
      [1, '42'],
      [2, '42'],
      [3, '42'],
    ]);
    expect([...new Set(calls.map(({ idempotencyKey }) => idempotencyKey))]).toEqual([
      expect.stringMatching(/^[0-9a-f]{64}$/),
    ]);
    expect(logs.filter(({ operation }) => operation === op.name)).toMatchObject(
      [1, 2].map((attempt) => ({
        level: 'warn',
        message: 'attempt failed',
        key: '42',
        attempt,
        waitMs: 10,
        error: { type: 'BankError' },
      })),
    );
    expect(JSON.stringify(logs)).not.toContain('31337');
  },
);

withOperation(
  "history shows the operation's name, the plain input and the policy",
  { retry: { maxAttempts: 5, delay: '1s', multiplier: 2, maxDelay: '30s' } },
  async ({ client, op }) => {
    await client.execute(op, { id: '42' });
    const { events } = await client.temporal.workflow.getHandle(`${op.name}/42`).fetchHistory();
    const { workflowType, input } = events[0].workflowExecutionStartedEventAttributes;
    expect([workflowType.name, Buffer.from(input.payloads[0].data).toString()]).toEqual([op.name, '{"id":"42"}']);
    const { retryPolicy: policy } = events.find(
      (event) => event.activityTaskScheduledEventAttributes,
    ).activityTaskScheduledEventAttributes;
    expect([
      policy.maximumAttempts,
      policy.backoffCoefficient,
      Number(policy.initialInterval.seconds),
      Number(policy.maximumInterval.seconds),
    ]).toEqual([5, 2, 1, 30]);
  },
);

withOperation(
  'an exhausted run rejects with its cause and is parked',
  { run: failing() },
  async ({ client, op, letters, logs }) => {
    const error = await rejectionOf(client.execute(op, { id: '42' }));
    expect(error).toBeInstanceOf(OperationFailedError);
    expect(error).toMatchObject({
      reason: 'exhausted',
      cause: { type: 'BankError' },
      attempts: { length: 3 },
      deadLetterId: `dlq/${op.name}/42`,
    });
    expect(await letters.get(error.deadLetterId)).toMatchObject({
      state: 'parked',
      input: { id: '42' },
      attempts: { length: 3 },
      key: '42',
    });
    expect(logs).toContainEqual(
      expect.objectContaining({ message: 'parked', deadLetterId: error.deadLetterId, attempt: 3 }),
    );
  },
);

withOperation(
  'a recovered run gives its fallback and is parked too',
  {
    run: failing(),
    retry: { noRetryFor: [BankError] },
    recover: [on(Error, () => 'far'), on(BankError, (error, order) => `${order.id}: ${error.message}`)],
  },
  async ({ client, op, letters }) => {
    const outcome = await client.execute(op, { id: '42' });
    expect(outcome).toMatchObject({ status: 'recovered', value: '42: the bank is down', attempts: { length: 1 } });
    expect((await letters.get(outcome.deadLetterId)).reason).toBe('non-retryable');
  },
);

withOperation(
  'deadLetter decides which failures are parked',
  { run: ({ id }) => failing(id, { retryable: false })(), deadLetter: (error) => error.message === 'keep' },
  async ({ client, op, letters }) => {
    expect((await rejectionOf(client.execute(op, { id: 'keep' }))).deadLetterId).toBeDefined();
    expect((await rejectionOf(client.execute(op, { id: 'drop' }))).deadLetterId).toBeUndefined();
    expect((await rejectionOf(letters.get(`dlq/${op.name}/drop`))).code).toBe('not-found');
  },
);

withOperation(
  'the same key and input join one run, and another input is a conflict',
  {},
  async ({ client, op, calls }) => {
    const outcomes = await Promise.all([
      client.execute(op, { id: '42', cents: 1 }),
      client.execute(op, { cents: 1, id: '42' }),
    ]);
    outcomes.push(await client.execute(op.name, { id: '42', cents: 1 }));
    expect(outcomes.map(({ value }) => value)).toEqual(['ok', 'ok', 'ok']);
    expect(await rejectionOf(client.start(op, { id: '42', cents: 2 }))).toBeInstanceOf(KeyConflictError);
    expect(await rejectionOf(client.execute(op.name, { id: '42', cents: 2 }))).toBeInstanceOf(KeyConflictError);
    await client.execute(op, { id: '42', cents: 2 }, { key: 'given' });
    expect(calls.map(({ key }) => key)).toEqual(['42', 'given']);
  },
);

withOperation(
  'listeners hear each step, and one that throws changes nothing',
  (state) => {
    state.heard = [];
    const hear = (hook) => [hook, ({ attempt }) => state.heard.push(`${hook} ${attempt}`)];
    return {
      run: failsUntil(2),
      listeners: [
        { onOpen: failing(), onSuccess: failing() },
        Object.fromEntries(['onOpen', 'onError', 'onSuccess', 'onClose'].map(hear)),
      ],
    };
  },
  async ({ client, op, state }) => {
    expect((await client.execute(op, { id: '42' })).value).toBe('paid');
    expect(state.heard).toEqual(['onOpen 1', 'onError 1', 'onSuccess 2', 'onClose 2']);
  },
);

withOperation(
  'a timeout fires the signal, and is retried though the lists say no',
  (state) => ({
    timeout: 200,
    retry: { delay: 10, noRetryFor: [Error] },
    run: (_order, { attempt, signal }) =>
      attempt === 1 ? once(signal, 'abort').then(() => (state.reason = signal.reason.name)) : 'paid',
  }),
  async ({ client, op, state }) => {
    const { value, attempts } = await client.execute(op, { id: '42' });
    expect([value, state.reason]).toEqual(['paid', 'AttemptTimeoutError']);
    expect(attempts[0]).toMatchObject({ outcome: 'unknown', error: { type: 'AttemptTimeoutError' } });
  },
);

withOperation(
  'each attempt gets the last checkpoint and the original input',
  {
    run(order, { checkpoint = [], saveCheckpoint, attempt }) {
      saveCheckpoint([...checkpoint, order.cents++]);
      return attempt < 3 ? failing()() : checkpoint;
    },
  },
  async ({ client, op }) => {
    expect((await client.execute(op, { id: '42', cents: 5 })).value).toEqual([5, 5]);
  },
);

withOperation(
  'maxElapsed ends a run whose next wait would pass it',
  { run: failing(), retry: { maxAttempts: 9, backoff: [10, '2h'], maxElapsed: '1h' } },
  async ({ client, op }) => {
    expect(await rejectionOf(client.execute(op, { id: '42' }))).toMatchObject({
      reason: 'deadline',
      attempts: { length: 2 },
    });
  },
);

withOperation(
  'status says when the next attempt is due, and retryNow brings it forward',
  { run: failsUntil(3), retry: { delay: '1h' } },
  async ({ client, op, calls }) => {
    const { id, result } = await client.start(op, { id: '42' });
    for (const count of [1, 2]) {
      const { nextAttemptAt } = await attemptsMade(client, id, count);
      expect(Date.parse(nextAttemptAt) - Date.now()).toBeGreaterThan(3_000_000);
      await client.retryNow(id);
    }
    expect((await result()).attempts.map(({ error, outcome }) => [error?.message, outcome])).toEqual([
      ['down 1', undefined],
      ['down 2', undefined],
      [undefined, undefined],
    ]);
    expect(calls).toHaveLength(3);
  },
);

withOperation(
  'a run that is cancelled in its wait is parked with its attempts',
  { run: failing(), retry: { delay: '1h' } },
  async ({ client, op, letters }) => {
    const { id, result } = await client.start(op, { id: '42' });
    await attemptsMade(client, id, 1);
    await client.cancel(id);
    expect(await rejectionOf(result())).toMatchObject({
      reason: 'cancelled',
      attempts: [{ error: { type: 'BankError' } }],
    });
    expect(await letters.get(`dlq/${id}`)).toMatchObject({ reason: 'cancelled', outcomeUnknown: false });
  },
);

withOperation(
  'cancelling an attempt fires its signal, and one that succeeds all the same counts',
  {
    timeout: '1h',
    run: ({ id }, { signal }) =>
      once(signal, 'abort').then(() => (id === 'stubborn' ? 'paid' : signal.throwIfAborted())),
  },
  async ({ client, op, calls, letters }) => {
    const [meek, stubborn] = await Promise.all(['meek', 'stubborn'].map((id) => client.start(op, { id })));
    await until(() => calls.length === 2);
    await Promise.all([client.cancel(meek.id), client.cancel(stubborn.id)]);
    expect((await rejectionOf(meek.result())).reason).toBe('cancelled');
    expect((await letters.get(`dlq/${meek.id}`)).outcomeUnknown).toBe(true);
    expect((await stubborn.result()).value).toBe('paid');
  },
);

withOperation(
  'an inline success never reaches Temporal, and inline failures count toward the policy',
  {
    retry: { maxAttempts: 4, delay: 10 },
    run: ({ id }) => (id === 'good' ? 'paid' : failing()()),
  },
  async ({ client, op, calls }) => {
    expect((await client.execute(op, { id: 'good' }, { inline: 2 })).value).toBe('paid');
    expect((await rejectionOf(client.status(`${op.name}/good`))).name).toBe('RunNotFoundError');
    const { attempts } = await rejectionOf(client.execute(op, { id: 'bad' }, { inline: 2 }));
    expect(attempts.map(({ attempt, inline }) => [attempt, inline])).toEqual([
      [1, true],
      [2, true],
      [3, undefined],
      [4, undefined],
    ]);
    await rejectionOf(client.execute(op, { id: 'bad' }, { inline: 2 }));
    expect(calls.slice(1).map(({ idempotencyKey }) => idempotencyKey)).toEqual(Array(4).fill(calls[1].idempotencyKey));
  },
);

withOperation(
  'the record of a long run is bounded, and keeps its first and last attempts',
  { retry: { maxAttempts: 150, delay: 0 }, run: failing('x'.repeat(900)) },
  async ({ client, op }) => {
    const { attempts } = await rejectionOf(client.execute(op, { id: '42' }, { inline: 147 }));
    expect([attempts[0].attempt, attempts.at(-1).attempt]).toEqual([1, 150]);
    expect(JSON.stringify(attempts).length).toBeLessThan(66_000);
  },
);
