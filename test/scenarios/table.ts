// Each row says once what must happen, in every way to run.
//
// `answers` are what `run` throws or returns, in turn; the last repeats. `fields` are the operation's. `meanwhile` acts
// on the run from outside, and `afterwards` on its dead letter. `notIn` and `except` name the modes that differ, and
// the manual says why each does. What the core decides is tested with no server, so `onServers` names the only other
// modes in which a row has something to be carried out. A row without it runs in all.
import { randomUUID } from 'node:crypto';
import { on } from 'dogged';
import { until } from 'dogged/testing';
import { BankError, operation, Order } from '../support/temporal';
import { onActivity, temporal } from '../support/temporal-cli';
import { BATCHES, IN_PROCESS, INLINE, KAFKA, LISTS, REDRIVES } from './modes';
import { hasPassed, pauseHasTakenHold } from '../support/waits';

class Declined extends Error {}
const error = (fields = {}) => Object.assign(new BankError('the bank is down'), fields);
const down = error({ code: 'ECONNREFUSED' });
const lostReply = error({ code: 'ECONNRESET' });
const untilAborted = (_order, { signal }) =>
  new Promise((_resolve, reject) => (signal.onabort = () => reject(signal.reason)));

const paid = { status: 'succeeded' };
const parked = (reason, inDoubt = false) => ({ status: 'failed', reason, parked: true, inDoubt });
const runs = (count) => Array.from({ length: count }, (_, index) => `run ${index + 1}`);
/** `retry` takes a policy, `hints`, `recover` and `listeners`, and no other option of an operation. */
const NOT_RETRY = ['retry'];

/** A run and a batch each store an event's record, and a dead letter, in their own way. */
const STORED = ['workflow', 'batch'];
/** And an inline attempt hands its record over to either. */
const HANDED_OVER = [...STORED, 'inline', 'inline batch'];

const inner = operation({ key: undefined, run: (_order, { idempotencyKey }) => idempotencyKey });

async function callInner(order, _context, cell) {
  const call = async () => (await cell.client.execute(inner, order, { inline: 1 })).value;
  cell.innerKeys.push(...(await Promise.all([call(), call()])));
}

const policy = [
  {
    title: 'succeeds late',
    fields: { retry: { maxAttempts: 5, delay: 20, multiplier: 3, maxDelay: 100 } },
    answers: [down, down, down, 'paid'],
    expected: { ...paid, calls: runs(4), waits: [20, 60, 100] },
  },
  {
    title: 'exhausted',
    answers: [down],
    expected: { ...parked('exhausted'), calls: runs(3), waits: [10, 10] },
  },
  {
    title: 'refused',
    answers: [error({ retryable: false })],
    expected: { ...parked('non-retryable'), calls: runs(1), waits: [] },
  },
  {
    title: 'retryFor and noRetryFor',
    onServers: [],
    fields: { retry: { delay: 10, retryFor: [Error], noRetryFor: [Declined] } },
    answers: [down, new Declined('no')],
    expected: { ...parked('non-retryable'), calls: runs(2), waits: [10] },
  },
  {
    title: 'a list of waits',
    onServers: HANDED_OVER,
    fields: { retry: { maxAttempts: 4, backoff: [30, 5] } },
    answers: [down],
    expected: { ...parked('exhausted'), calls: runs(4), waits: [30, 5, 5] },
  },
  {
    title: 'retryIf and a function for the waits',
    onServers: [],
    fields: {
      retry: { maxAttempts: 9, retryIf: (_error, attempt) => attempt < 3, backoff: ({ attempt }) => attempt * 7 },
    },
    answers: [down],
    expected: { ...parked('non-retryable'), calls: runs(3), waits: [7, 14] },
  },
  {
    title: 'retryIf throws',
    onServers: [],
    fields: { retry: { retryIf: (cause) => cause.response.status }, recover: [on(Error, () => 'fallback')] },
    answers: [down],
    expected: { ...parked('policy-failed'), status: 'recovered', calls: ['run 1', 'recover'], waits: [] },
  },
  {
    title: 'Retry-After',
    onServers: HANDED_OVER,
    fields: { retry: { delay: 10, maxDelay: 10 } },
    answers: [error({ status: 429, headers: { 'retry-after': '2' } }), 'paid'],
    expected: { ...paid, calls: runs(2), waits: [2000] },
  },
  {
    title: 'a Retry-After of over 30 days',
    onServers: [],
    answers: [error({ retryAfter: 40 * 86_400_000 })],
    expected: { ...parked('retry-after'), calls: runs(1), waits: [] },
  },
  {
    title: 'deadline',
    onServers: STORED,
    fields: { retry: { maxAttempts: 9, backoff: [10, '1h'], maxElapsed: '30 min' } },
    answers: [down],
    expected: { ...parked('deadline'), calls: runs(2), waits: [10] },
  },
  {
    title: 'hints',
    onServers: [],
    fields: {
      hints: ({ code }) => (code === 'ECONNRESET' ? { outcome: 'not-done', retryable: false } : { retryAfter: 40 }),
    },
    answers: [down, lostReply],
    expected: { ...parked('non-retryable'), calls: runs(2), waits: [40] },
  },
];

const endings = [
  {
    title: 'recover',
    fields: { recover: [on(Error, () => 'too general'), on(BankError, () => 'fallback')] },
    answers: [down],
    expected: { ...parked('exhausted'), status: 'recovered', calls: [...runs(3), 'recover'], waits: [10, 10] },
  },
  {
    title: 'a recover rule throws',
    onServers: [],
    fields: { retry: { maxAttempts: 1 }, recover: [on(Error, () => Promise.reject(new Declined('no')))] },
    answers: [down],
    expected: { ...parked('recover-failed'), calls: ['run 1', 'recover'], waits: [] },
  },
  {
    title: 'deadLetter says no',
    fields: { retry: { maxAttempts: 1 }, deadLetter: () => false },
    answers: [down],
    notIn: NOT_RETRY,
    expected: { status: 'failed', reason: 'exhausted', calls: runs(1), waits: [] },
    except: { modes: REDRIVES, expected: parked('exhausted') },
  },
  {
    title: 'output refuses the result',
    onServers: STORED,
    fields: { output: Order },
    answers: ['paid'],
    notIn: NOT_RETRY,
    expected: { ...parked('invalid-result', true), calls: runs(1), waits: [] },
  },
  {
    title: 'a listener throws',
    onServers: STORED,
    fields: { listeners: [{ onOpen: () => Promise.reject(down), onSuccess: () => Promise.reject(down) }] },
    answers: [down, 'paid'],
    expected: { ...paid, calls: runs(2), waits: [10] },
    check: ({ heard }) => expect(heard).toEqual(['onOpen 1', 'onError 1', 'onSuccess 2', 'onClose 2']),
  },
];

const doubt = [
  {
    title: 'a lost reply, and no reconcile',
    onServers: HANDED_OVER,
    answers: [lostReply, down],
    expected: { ...parked('exhausted', true), calls: runs(3), waits: [10, 10] },
  },
  {
    title: 'a lost reply that reconcile finds',
    fields: { reconcile: () => ({ value: 'found' }) },
    answers: [lostReply],
    notIn: NOT_RETRY,
    expected: { ...paid, calls: ['run 1', 'reconcile'], waits: [10] },
  },
  {
    title: 'a lost reply that reconcile does not find',
    onServers: [],
    fields: { reconcile: () => undefined },
    answers: [lostReply, 'paid'],
    notIn: NOT_RETRY,
    expected: { ...paid, calls: ['run 1', 'reconcile', 'run 2'], waits: [10] },
  },
  {
    title: 'the timeout fires the signal, and is retried whatever the lists say',
    fields: { timeout: 500, retry: { maxAttempts: 2, delay: 10, retryFor: [Declined] } },
    answers: [untilAborted],
    notIn: NOT_RETRY,
    expected: { ...parked('exhausted', true), calls: runs(2), waits: [10] },
  },
  {
    title: 'a killed worker',
    fields: { retry: { backoff: ['4s', 10] }, reconcile: () => undefined },
    answers: ['paid'],
    firstWorkerIsKilled: true,
    // What a crash does to an inline attempt is in worker/crash.test.ts.
    notIn: [...IN_PROCESS, ...INLINE],
    expected: { ...paid, calls: ['run 1', 'reconcile', 'run 2'], waits: [] },
    // The policy's wait begins once the loss is noticed. Temporal's own, of the list's shortest wait, is part of it.
    check: ({ seen, lostAtMs }) => expect(seen[1].atMs - lostAtMs[0]).toBeGreaterThan(3900),
  },
];

const keysOf = ({ seen }) =>
  seen.map(({ idempotencyKey }) => seen.findIndex((first) => first.idempotencyKey === idempotencyKey));
const declined = error({ status: 402 });
const NOT_FRESH = [...NOT_RETRY, ...BATCHES];

const keys = [
  {
    title: 'no fallback runs while reconcile has not answered',
    onServers: STORED,
    fields: {
      retry: { maxAttempts: 1 },
      reconcile: () => Promise.reject(down),
      recover: [on(Error, () => 'fallback')],
      deadLetter: () => false,
    },
    answers: [lostReply],
    notIn: NOT_RETRY,
    expected: { ...parked('exhausted', true), calls: ['run 1', 'reconcile'], waits: [] },
  },
  {
    title: 'with no reconcile, inDoubt tells the next attempt and the fallback',
    onServers: HANDED_OVER,
    fields: { recover: [on(Error, (_error, _order, { inDoubt }, cell) => cell.calls.push(`in doubt: ${inDoubt}`))] },
    answers: [down, lostReply, down],
    notIn: NOT_RETRY,
    expected: {
      ...parked('exhausted', true),
      status: 'recovered',
      calls: [...runs(3), 'recover', 'in doubt: true'],
      waits: [10, 10],
    },
    check: ({ seen }) => expect(seen.map(({ inDoubt }) => inDoubt)).toEqual([false, false, true]),
  },
  {
    title: 'a doubt that is older than keyLifetime',
    onServers: HANDED_OVER,
    fields: { retry: { delay: 1200 }, keyLifetime: '1s', deadLetter: () => false },
    answers: [down, lostReply, 'paid'],
    notIn: NOT_RETRY,
    expected: { ...parked('key-expired', true), calls: runs(2), waits: [1200, 1200] },
  },
  {
    title: 'reconcile answers for a key that has expired',
    onServers: [],
    fields: { retry: { delay: 50 }, keyLifetime: 10, reconcile: () => undefined },
    answers: [lostReply, 'paid'],
    notIn: NOT_RETRY,
    expected: { ...paid, calls: ['run 1', 'reconcile', 'run 2'], waits: [50] },
    check: ({ seen }) => expect(seen[1].inDoubt).toBe(false),
  },
  {
    title: 'past keyLifetime a redrive must be forced',
    onServers: STORED,
    fields: { retry: { maxAttempts: 1 }, keyLifetime: '1s' },
    answers: [lostReply, 'paid'],
    notIn: IN_PROCESS,
    async afterwards(cell) {
      await hasPassed(1000);
      expect(await cell.redrive()).toMatchObject({ skipped: 1 });
      await cell.redrive({ force: true });
    },
    expected: { ...paid, calls: ['run 1', 'run 1'], waits: [] },
  },
  {
    title: 'keyFor',
    onServers: [],
    answers: [down, 'paid'],
    notIn: NOT_RETRY,
    expected: { ...paid, calls: runs(2), waits: [10] },
    check({ seen }) {
      const [first, second] = seen.map(({ keyFor }) => [
        keyFor('customer'),
        keyFor('charge'),
        keyFor('charge', { length: 45 }),
      ]);
      expect([second, new Set(first).size, first.map(({ length }) => length)]).toEqual([first, 3, [32, 32, 45]]);
    },
  },
  {
    title: 'freshKey changes the key after a decline, and not after a doubt',
    fields: { retry: { maxAttempts: 5, delay: 10 }, freshKey: true },
    answers: [declined, declined, lostReply, down, 'paid'],
    notIn: NOT_FRESH,
    expected: { ...paid, calls: runs(5), waits: [10, 10, 10, 10] },
    check: (cell) => expect(keysOf(cell)).toEqual([0, 1, 2, 2, 2]),
  },
  {
    title: 'freshKey keeps the key after an error that may have come after the charge',
    fields: { freshKey: true },
    answers: [down, new TypeError('a bug'), 'paid'],
    notIn: NOT_FRESH,
    onServers: STORED,
    expected: { ...paid, calls: runs(3), waits: [10, 10] },
    check: (cell) => expect(keysOf(cell)).toEqual([0, 0, 0]),
  },
  {
    title: 'freshKey leaves such a key once reconcile has had its reconcileLag',
    fields: { freshKey: true, reconcile: () => undefined, reconcileLag: '1h' },
    answers: [down, 'paid'],
    notIn: NOT_FRESH,
    onServers: [],
    expected: { ...paid, calls: ['run 1', 'reconcile', 'reconcile', 'reconcile', 'run 2'], waits: [10] },
    check(cell) {
      expect(keysOf(cell)).toEqual([0, 1]);
      expect(Math.max(...cell.simulation.waits)).toBeGreaterThan(3_500_000);
    },
  },
  {
    title: 'freshKey goes on in a redrive',
    fields: { retry: { maxAttempts: 1 }, freshKey: true },
    answers: [declined, 'paid'],
    notIn: [...NOT_FRESH, ...IN_PROCESS, ...REDRIVES],
    afterwards: (cell) => cell.redrive(),
    expected: { ...paid, calls: ['run 1', 'run 1'], waits: [] },
    check: (cell) => expect(keysOf(cell)).toEqual([0, 1]),
  },
  {
    title: 'an inner call keeps its key from one attempt to the next, and two stay two',
    answers: [(...args) => callInner(...args).then(() => Promise.reject(down)), (...args) => callInner(...args)],
    notIn: [...LISTS, ...IN_PROCESS],
    expected: { ...paid, calls: runs(2), waits: [10] },
    check: ({ innerKeys }) => expect(innerKeys.map((key) => innerKeys.indexOf(key))).toEqual([0, 1, 0, 1]),
  },
];

const context = [
  {
    title: 'every call has one key, one idempotency key and the first parse of the input',
    fields: { input: Order.extend({ token: Order.shape.id.default(() => randomUUID()) }) },
    answers: [(order) => ((order.cents = 0), Promise.reject(down)), 'paid'],
    notIn: NOT_RETRY,
    expected: { ...paid, calls: runs(2), waits: [10] },
    check({ seen: [first, second] }) {
      expect(first).toMatchObject({
        key: 'e1',
        input: { cents: 900 },
        idempotencyKey: expect.stringMatching(/^\w{64}$/),
      });
      expect(second).toMatchObject({ key: 'e1', input: first.input, idempotencyKey: first.idempotencyKey });
    },
  },
  {
    title: 'a checkpoint reaches the next attempt',
    answers: [(_order, { saveCheckpoint }) => (saveCheckpoint({ page: 7n }), Promise.reject(down)), 'paid'],
    // An item of a list has no checkpoint.
    notIn: [...NOT_RETRY, ...LISTS],
    expected: { ...paid, calls: runs(2), waits: [10] },
    check: ({ seen }) => expect(seen.map(({ checkpoint }) => checkpoint)).toEqual([undefined, { page: 7n }]),
  },
  {
    title: 'the record and the log',
    answers: [(_order, { log }) => (log.info('my own line'), Promise.reject(down)), 'paid'],
    notIn: IN_PROCESS,
    expected: { ...paid, calls: runs(2), waits: [10] },
    check({ seen, mode, logs, op }) {
      expect(seen.map(({ record }) => record?.offset)).toEqual(
        KAFKA.includes(mode) ? ['0', '0'] : [undefined, undefined],
      );
      expect(logs).toContainEqual(expect.objectContaining({ message: 'my own line', operation: op.name }));
    },
  },
];

const waitsAnHour = { retry: { delay: '1h' } };

const operators = [
  {
    title: 'a cancel in a wait',
    fields: { ...waitsAnHour, recover: [on(Error, () => 'fallback')] },
    answers: [down],
    notIn: ['simulate'],
    meanwhile: async (cell) => cell.cancel(await cell.waitingRun()),
    expected: { ...parked('cancelled'), calls: runs(1), waits: [3_600_000] },
  },
  {
    title: 'a cancel during an attempt',
    answers: [untilAborted],
    notIn: ['simulate', 'fastStart', ...INLINE],
    async meanwhile(cell) {
      await until(() => cell.calls.length === 1);
      await cell.cancel(await cell.openRun());
    },
    expected: { ...parked('cancelled', true), calls: runs(1), waits: [] },
  },
  {
    title: 'retryNow in a wait',
    fields: waitsAnHour,
    answers: [down, 'paid'],
    notIn: IN_PROCESS,
    meanwhile: async (cell) => cell.client.retryNow(await cell.waitingRun()),
    waitsAreCutShort: true,
    expected: { ...paid, calls: runs(2), waits: [3_600_000] },
  },
  {
    title: 'retryNow during an attempt ends the wait after it',
    fields: waitsAnHour,
    answers: [(_order, _context, cell) => cell.slot.opened.then(() => Promise.reject(down)), 'paid'],
    notIn: [...IN_PROCESS, ...INLINE],
    async meanwhile(cell) {
      await until(() => cell.calls.length === 1);
      await cell.client.retryNow(await cell.openRun());
      cell.slot.open();
    },
    waitsAreCutShort: true,
    expected: { ...paid, calls: runs(2), waits: [3_600_000] },
  },
  {
    title: 'a reset',
    fields: { ...waitsAnHour, reconcile: () => ({ value: 'found' }) },
    answers: [down],
    // There the workflow's first task has the inline attempt's wait, and nothing has been repeated when that ends.
    notIn: [...IN_PROCESS, ...INLINE],
    async meanwhile(cell) {
      const id = await cell.waitingRun();
      await temporal('workflow', 'reset', '--workflow-id', id, '--type', 'FirstWorkflowTask', '--reason', 'a test');
    },
    expected: { ...paid, calls: ['run 1', 'reconcile'], waits: [3_600_000] },
  },
  {
    title: 'a pause',
    fields: { retry: { maxAttempts: 1 } },
    answers: ['paid'],
    notIn: IN_PROCESS,
    before: ({ client, op }) => client.pause(op).then(pauseHasTakenHold),
    async meanwhile(cell) {
      const { client, op, calls } = cell;
      await cell.isHeld();
      calls.push('resume');
      await client.resume(op);
    },
    expected: { ...paid, calls: ['resume', 'run 1'], waits: [] },
  },
];

const flow = [
  {
    title: 'an open breaker',
    fields: { retry: { maxAttempts: 1 }, breaker: { minCalls: 1, openFor: 100 } },
    answers: [down, down, 'paid'],
    notIn: IN_PROCESS,
    expected: { ...paid, calls: ['run 1', 'run 1', 'run 1'], waits: [] },
  },
  {
    title: 'a long queue',
    fields: { retry: { maxAttempts: 1 }, concurrency: 1 },
    answers: ['paid'],
    notIn: [...IN_PROCESS, ...INLINE, 'fastStart'],
    before: (cell) => cell.takeTheSlot(),
    async meanwhile(cell) {
      const id = await cell.openRun();
      // In place of the hour that Dogged allows.
      await onActivity(cell.client, id, 'update-options', '--schedule-to-start-timeout', '1s');
      const history = () => cell.client.temporal.workflow.getHandle(id).fetchHistory();
      await until(async () => (await history()).events.some((event) => event.activityTaskTimedOutEventAttributes));
      cell.freeTheSlot();
    },
    expected: { ...paid, calls: runs(1), waits: [] },
  },
  {
    title: 'priority, tenant, rateLimit and content change no call',
    fields: { priority: 1, tenant: () => 'shop', rateLimit: { perSecond: 50 }, content: ({ id }) => id },
    answers: [down, 'paid'],
    notIn: [...NOT_RETRY, ...BATCHES, 'fastStart'],
    expected: { ...paid, calls: runs(2), waits: [10] },
  },
  {
    title: "subject, patchable and a tenant's own limit change no call",
    fields: { subject: ({ id }) => id, patchable: ['cents'], tenant: () => 'shop', concurrency: { perTenant: 1 } },
    answers: [down, 'paid'],
    notIn: [...NOT_RETRY, ...BATCHES, 'fastStart'],
    expected: { ...paid, calls: runs(2), waits: [10] },
  },
];

const pendingFor =
  (options) =>
  (_order, { pending }) =>
    pending(options);
const isPending = (cell) =>
  until(async () => (await cell.client.status(`${cell.op.name}/e1`)).state === 'pending', {
    everyMs: 400,
    timeoutMs: 150_000,
  });
const settleWhenPending = (answer) => (cell) => isPending(cell).then(() => cell.client.settle(cell.op, 'e1', answer));
const told = { onOutcome: (outcome, cell) => cell.outcomes.push(outcome) };
const outcomesOf = async (cell, count) =>
  (await until(() => cell.outcomes.length >= count && cell.outcomes)).map(({ status }) => status);

const wholeLife = [
  {
    title: 'pending, and then settled',
    answers: [pendingFor({ timeout: '1h' })],
    notIn: IN_PROCESS,
    meanwhile: settleWhenPending({ value: 'paid' }),
    expected: { ...paid, calls: runs(1), waits: [] },
  },
  {
    title: 'pending, and then refused: the policy decides',
    onServers: HANDED_OVER,
    fields: { retry: { delay: 10, retryFor: [Declined] } },
    answers: [pendingFor({ timeout: '1h' }), 'paid'],
    notIn: IN_PROCESS,
    meanwhile: settleWhenPending({ error: new Declined('no') }),
    expected: { ...paid, calls: runs(2), waits: [10] },
    check: ({ seen }) => expect(seen[1].inDoubt).toBe(false),
  },
  {
    title: 'pending, until a poll finds it',
    onServers: HANDED_OVER,
    fields: {
      retry: { maxAttempts: 1 },
      reconcile: (_order, _context, { calls }) => (calls.length > 2 ? { value: 'found' } : undefined),
    },
    answers: [pendingFor({ poll: 100, timeout: '1h' })],
    notIn: NOT_RETRY,
    expected: { ...paid, calls: ['run 1', 'reconcile', 'reconcile'], waits: [] },
  },
  {
    title: 'pending, and never answered',
    onServers: STORED,
    fields: { reconcile: () => undefined, recover: [on(Error, () => 'fallback')], breaker: { minCalls: 1 } },
    answers: [pendingFor({ timeout: 300 })],
    notIn: NOT_RETRY,
    expected: { ...parked('pending-timeout', true), calls: ['run 1', 'reconcile'], waits: [] },
  },
  {
    title: 'pending, and then cancelled',
    onServers: STORED,
    answers: [pendingFor({ timeout: '1h' })],
    notIn: IN_PROCESS,
    meanwhile: (cell) => isPending(cell).then(() => cell.cancel(`${cell.op.name}/e1`)),
    expected: { ...parked('cancelled', true), calls: runs(1), waits: [] },
  },
  {
    title: 'onOutcome hears of a success',
    fields: told,
    answers: [() => ({ paidAt: new Date(5) })],
    notIn: NOT_RETRY,
    expected: { ...paid, calls: runs(1), waits: [] },
    async check(cell) {
      expect(await outcomesOf(cell, REDRIVES.includes(cell.mode) ? 2 : 1)).toEqual(
        REDRIVES.includes(cell.mode) ? ['parked', 'resolved'] : ['succeeded'],
      );
      expect(cell.outcomes.at(-1)).toMatchObject({
        operation: cell.op.name,
        key: 'e1',
        input: { cents: 900 },
        value: { paidAt: new Date(5) },
      });
    },
  },
  {
    title: 'onOutcome hears of each parking and of a bulk discard, in order, though it fails at first',
    fields: {
      retry: { maxAttempts: 1 },
      onOutcome: (outcome, cell) =>
        cell.notices.push(outcome.id) > 2 ? told.onOutcome(outcome, cell) : Promise.reject(down),
    },
    answers: [down],
    notIn: [...IN_PROCESS, ...REDRIVES],
    afterwards: (cell) =>
      cell.redrive().then(async () => (await cell.letters.discardAll([await cell.letter()])).result()),
    expected: { ...parked('exhausted'), calls: ['run 1', 'run 1'], waits: [] },
    check: async (cell) =>
      expect([await outcomesOf(cell, 3), new Set(cell.notices).size]).toEqual([['parked', 'parked', 'discarded'], 3]),
  },
  {
    title: 'resolve ends it with a value, and calls nothing',
    fields: { retry: { maxAttempts: 1 }, output: Order, ...told },
    answers: [lostReply],
    notIn: [...IN_PROCESS, ...REDRIVES],
    expected: { ...parked('exhausted', true), calls: runs(1), waits: [] },
    async check(cell) {
      await expect(cell.letters.resolve(cell.parkedAs, { value: 'junk' })).rejects.toMatchObject({
        code: 'invalid-input',
      });
      await cell.letters.resolve(cell.parkedAs, { value: { id: 'by phone' }, by: 'finance' });
      expect(await cell.letter()).toMatchObject({
        state: 'resolved',
        redrives: 0,
        audit: [{}, { action: 'resolve', by: 'finance' }],
      });
      expect([await outcomesOf(cell, 2), cell.outcomes[1].value, cell.calls]).toEqual([
        ['parked', 'resolved'],
        { id: 'by phone' },
        runs(1),
      ]);
    },
  },
];

const deadLetters = [
  {
    title: 'a bulk redrive leaves a cancelled run alone',
    onServers: STORED,
    fields: waitsAnHour,
    answers: [down],
    notIn: IN_PROCESS,
    meanwhile: async (cell) => cell.cancel(await cell.waitingRun()),
    afterwards: async (cell) => expect(await cell.redrive()).toMatchObject({ skipped: 1, cancelled: 1 }),
    expected: { ...parked('cancelled'), calls: runs(1), waits: [3_600_000] },
  },
  {
    title: "onParked is retried, and has the error's own fields but not its secrets",
    fields: {
      retry: { maxAttempts: 1 },
      onParked: (event, cell) => cell.notices.push(event.error) > 1 || Promise.reject(down),
    },
    answers: [error({ declineCode: 'stolen_card', requestId: 'req_1', accessToken: 'SECRET', config: { url: 'x' } })],
    notIn: IN_PROCESS,
    expected: { ...parked('exhausted'), calls: runs(1), waits: [] },
    async check(cell) {
      const { stack: _stack, ...kept } = (await cell.letter()).error;
      const fields = { subcode: 'stolen_card', declineCode: 'stolen_card', requestId: 'req_1' };
      expect(kept).toEqual({ type: 'BankError', message: 'the bank is down', ...fields });
      expect(cell.notices).toMatchObject([fields, fields]);
    },
  },
  {
    title: 'a redrive with a patch',
    fields: { retry: { maxAttempts: 1 }, reconcile: () => undefined },
    answers: [down, 'paid'],
    notIn: IN_PROCESS,
    afterwards: (cell) => cell.redrive({ patch: { cents: 400 } }),
    expected: { ...paid, calls: ['run 1', 'reconcile', 'run 1'], waits: [] },
    check({ seen: [first, second] }) {
      expect([first.input.cents, second.input.cents]).toEqual([900, 400]);
      expect(second.idempotencyKey).not.toBe(first.idempotencyKey);
    },
  },
  {
    title: 'a patch after a doubt, with no reconcile',
    onServers: HANDED_OVER,
    fields: { retry: { maxAttempts: 1 } },
    answers: [lostReply],
    notIn: IN_PROCESS,
    afterwards: async (cell) => expect(await cell.redrive({ patch: { cents: 400 } })).toMatchObject({ skipped: 1 }),
    expected: { ...parked('exhausted', true), calls: runs(1), waits: [] },
  },
  {
    title: 'a patch onto a key that has run with other content',
    onServers: STORED,
    fields: { retry: { maxAttempts: 1 } },
    answers: [down, 'paid'],
    notIn: IN_PROCESS,
    async afterwards(cell) {
      await cell.client.execute(cell.op, { id: 'bystander', cents: 1 });
      expect(await cell.redrive({ patch: { id: 'bystander' } })).toMatchObject({ skipped: 1 });
    },
    expected: { ...parked('exhausted'), calls: runs(1), waits: [] },
  },
  {
    title: 'autoRedrive, and a discard once it is used up',
    fields: { retry: { maxAttempts: 1 }, autoRedrive: { every: 50, times: 2 } },
    answers: [down],
    notIn: [...IN_PROCESS, ...REDRIVES],
    async afterwards(cell) {
      await until(async () => (await cell.letter()).audit[2]?.outcome, { everyMs: 300 });
      // A refused redrive gives a shared entry a workflow of its own, whose timer has time to fire.
      await cell.letters.redrive(cell.parkedAs, { patch: { cents: 'x' } }).catch(() => hasPassed(1500));
      await cell.letters.discard(cell.parkedAs);
    },
    expected: { ...parked('exhausted'), calls: ['run 1', 'run 1', 'run 1'], waits: [] },
  },
];

export const table = [
  ...policy,
  ...endings,
  ...doubt,
  ...keys,
  ...context,
  ...operators,
  ...flow,
  ...wholeLife,
  ...deadLetters,
];
