import { AttemptTimeoutError, waits } from 'dogged';
import fc from 'fast-check';
import { decide } from '../../../../core/policy/decide';
import { AttemptTimeoutError as TimedOut } from '../../../../core/policy/error-classes';
import { readPolicy } from '../../../../core/policy/policy';

const THIRTY_DAYS_MS = 30 * 86_400_000;
const hinted = (hints) => Object.assign(new Error('failed'), hints);
const after = (policy, { error = hinted(), attempt = 1, elapsedMs = 0, random = 0.5 } = {}) =>
  decide(readPolicy(policy), { error, attempt, elapsedMs }, () => random);

test.each([
  [{}, [1000, 1000]],
  [{ maxAttempts: 5, backoff: ['1s', '10s', '1 min'] }, [1000, 10_000, 60_000, 60_000]],
  [{ maxAttempts: 4, backoff: ({ attempt }) => `${attempt * 3}s`, maxDelay: '7s' }, [3000, 6000, 7000]],
  [{ backoff: 'random', delay: '1s', maxDelay: '4s' }, [4000, 4000]],
  [{ maxAttempts: 10, delay: '1s', multiplier: 2, maxElapsed: '10s' }, [1000, 2000, 4000]],
])('the policy %j plans the waits %j', (policy, expected) => {
  expect(waits(policy)).toEqual(expected);
});

test.each([
  ['250ms', 250],
  ['2s', 2000],
  ['5 min', 300_000],
  ['PT15S', 15_000],
  ['1h 30m', 5_400_000],
  ['1.5s', 1500],
  ['P1DT1H', 90_000_000],
])('%s is %d ms', (delay, ms) => {
  expect(waits({ maxAttempts: 2, delay })).toEqual([ms]);
});

test.each([
  [{ multiplier: 0.5 }, 'retry.multiplier is 0.5; it must be 1 or more'],
  [{ maxAttempts: 0 }, 'retry.maxAttempts is 0; it must be a whole number from 1'],
  [{ delay: 'soon' }, 'retry.delay is "soon"; it must be a duration'],
  [{ delay: -1 }, 'retry.delay is -1'],
  [{ delay: '31d' }, 'at most 30 d'],
  [{ delay: '5s', maxDelay: '1s' }, 'retry.maxDelay is "1s"; it must be at least delay'],
  [{ jitter: 'lots' }, 'retry.jitter is "lots"'],
  [{ backoff: 'random' }, 'retry.maxDelay is undefined'],
  [{ backoff: ['1s', 'x'] }, 'retry.backoff[1] is "x"'],
  [{ retryFor: ['BankError'] }, 'retry.retryFor[0] is "BankError"; it must be an error class'],
  [{ maxAttempt: 3 }, 'has no field "maxAttempt"'],
])('the policy %j is refused by name', (policy, message) => {
  expect(() => waits(policy)).toThrow(message);
});

test.each([1026, 1_000_000])('the wait after attempt %d is finite and capped', (attempt) => {
  const policy = { maxAttempts: 2_000_000, multiplier: 2 };
  expect(after({ ...policy, maxDelay: '30s' }, { attempt }).waitMs).toBe(30_000);
  expect(after(policy, { attempt }).waitMs).toBe(THIRTY_DAYS_MS);
  expect(after({ ...policy, delay: 0 }, { attempt }).waitMs).toBe(0);
});

test.each([
  [{ jitter: 'full' }, [0, 4000, 8000]],
  [{ jitter: 'equal' }, [4000, 6000, 8000]],
  [{ backoff: 'random', multiplier: 1 }, [2000, 5000, 8000]],
])('%j spreads the wait even at the cap', (fields, expected) => {
  const policy = { maxAttempts: 99, delay: '2s', multiplier: 2, maxDelay: '8s', ...fields };
  expect([0, 0.5, 1].map((random) => after(policy, { attempt: 50, random }).waitMs)).toEqual(expected);
});

test('hints stop the retries or lengthen the wait, even from a cause', () => {
  expect(after({}, { error: hinted({ retryable: false }) }).reason).toBe('non-retryable');
  expect(after({ maxDelay: '2s' }, { error: hinted({ cause: hinted({ retryAfter: 9000 }) }) }).waitMs).toBe(9000);
  expect(after({}, { error: hinted({ retryAfter: 5 }) }).waitMs).toBe(1000);
  expect(after({}, { error: hinted({ retryAfter: THIRTY_DAYS_MS + 1 }) }).reason).toBe('retry-after');
});

test('retryIf decides in place of the lists, and one that throws stops the run', () => {
  expect(after({ noRetryFor: [Error], retryIf: () => true }).retry).toBe(true);
  expect(after({ retryIf: (_error, attempt) => attempt < 2 }, { attempt: 2 }).reason).toBe('non-retryable');
  expect(after({ retryIf: () => JSON.parse('{') }).reason).toBe('policy-failed');
});

test('a timeout is retried whatever the lists say', () => {
  expect(new AttemptTimeoutError().outcome).toBe('unknown');
  expect(after({ noRetryFor: [Error] }, { error: new TimedOut() }).retry).toBe(true);
});

test('any policy keeps its waits within its bounds and its deadline', () => {
  const policies = fc.record({
    maxAttempts: fc.integer({ min: 1, max: 5000 }),
    delay: fc.integer({ min: 0, max: 60_000 }),
    multiplier: fc.double({ min: 1, max: 1000, noNaN: true }),
    maxDelay: fc.integer({ min: 60_000, max: THIRTY_DAYS_MS }),
    jitter: fc.constantFrom('none', 'full', 'equal'),
    maxElapsed: fc.integer({ min: 1, max: THIRTY_DAYS_MS }),
  });
  const moments = fc.record({
    attempt: fc.integer({ min: 1, max: 5000 }),
    elapsedMs: fc.nat(1e7),
    random: fc.double({ min: 0, max: 1, noNaN: true }),
  });
  fc.assert(
    fc.property(policies, moments, (policy, moment) => {
      const { retry, waitMs, reason } = after(policy, moment);
      expect(reason === 'exhausted').toBe(moment.attempt >= policy.maxAttempts);
      if (!retry) return;
      expect(Number.isInteger(waitMs) && waitMs >= 0).toBe(true);
      expect(waitMs).toBeLessThanOrEqual(Math.min(policy.maxDelay, policy.maxElapsed - moment.elapsedMs));
      if (policy.jitter === 'none') expect(waitMs).toBeGreaterThanOrEqual(policy.delay);
    }),
    { seed: 1, numRuns: 2000 },
  );
});
