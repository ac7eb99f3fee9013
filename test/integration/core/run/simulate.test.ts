import { on } from 'dogged';
import { simulate } from 'dogged/testing';
import fc from 'fast-check';
import { eachAtMost } from '../../../../dist/core/runtime/timers';
import { BankError, failing, operation, rejectionOf, serve } from '../../../support/temporal';

class Refused extends BankError {}

test('it gives the outcome and the waits of hours at once, and counts them against maxElapsed', async () => {
  const policy = { maxAttempts: 9, delay: '1h', multiplier: 2, maxElapsed: '8h' };
  expect(await simulate(operation({ retry: policy, run: failing() }), { id: 'a' })).toMatchObject({
    status: 'failed',
    reason: 'deadline',
    error: { type: 'BankError' },
    attempts: { length: 4 },
    waits: [3_600_000, 7_200_000, 14_400_000],
    parked: true,
  });
  expect((await rejectionOf(simulate(operation(), { id: 7 }))).name).toBe('InvalidInputError');
  const endless = operation({ retry: { maxAttempts: 2 ** 31 - 1 }, run: () => Promise.reject('no') });
  expect((await rejectionOf(simulate(endless, { id: 'a' }))).message).toMatch(/after 10000 attempts/);
});

const RESULTS = {
  ok: (_input, { idempotencyKey }) => idempotencyKey,
  unstorable: () => new Map(),
  down: failing(),
  hopeless: failing('no', { retryable: false }),
  slowDown: failing('later', { retryAfter: 70 }),
  lost: failing('no reply', { code: 'ECONNRESET' }),
  refused: () => Promise.reject(new Refused('declined')),
  bug: () => Promise.reject(new TypeError('a bug')),
};
const cases = fc.record({
  script: fc.array(fc.constantFrom(...Object.keys(RESULTS), 'down', 'down', 'lost'), { minLength: 5, maxLength: 5 }),
  retry: fc.record({
    maxAttempts: fc.integer({ min: 1, max: 5 }),
    delay: fc.integer({ min: 0, max: 20 }),
    multiplier: fc.constantFrom(1, 2, 3.5),
    maxDelay: fc.integer({ min: 20, max: 60 }),
    retryFor: fc.constantFrom([], [BankError]),
    noRetryFor: fc.constantFrom([], [Refused]),
  }),
  recover: fc.constantFrom([], [on(BankError, () => 'fallback')], [on(Error, failing('no fallback'))]),
  reconcile: fc.constantFrom(
    undefined,
    () => undefined,
    () => ({ value: 'found' }),
  ),
  deadLetter: fc.constantFrom(true, false, async (error) => error instanceof Refused),
});

function scripted({ script, ...fields }) {
  const errors = [];
  const op = operation({
    ...fields,
    listeners: [{ onError: (event) => void errors.push(event) }],
    run: (input, context) => RESULTS[script[context.attempt - 1]](input, context),
  });
  return { op, errors };
}

async function compare({ op, errors }, { client }) {
  const told = (attempts) => attempts.map(({ attempt, error, outcome }) => [attempt, error?.type, outcome]);
  const simulated = await simulate(op, { id: 'a' });
  errors.length = 0;
  const real = await client.execute(op, { id: 'a' }).catch((error) => (error.attempts ? error : Promise.reject(error)));
  const { status = 'failed', value, attempts, deadLetterId, reason = simulated.reason } = real;
  const waits = errors.flatMap(({ waitMs }) => waitMs ?? []);
  expect([
    simulated.status,
    simulated.value,
    simulated.reason,
    told(simulated.attempts),
    simulated.waits,
    simulated.parked,
  ]).toEqual([status, value, reason, told(attempts), waits, deadLetterId !== undefined]);
  return status;
}

test('it agrees with a real run, over seeded policies and errors', async () => {
  const runs = fc.sample(cases, { seed: 16, numRuns: 60 }).map(scripted);
  const app = await serve(runs.map(({ op }) => op));
  const statuses = await eachAtMost(10, runs, (run) => compare(run, app));
  expect(new Set(statuses).size).toBe(3);
});
