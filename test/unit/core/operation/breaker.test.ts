import { Breaker, readBreaker } from '../../../../core/operation/flow/breaker';

function breakerAfter(results) {
  const breaker = new Breaker(
    readBreaker('breaker', 'op', { minCalls: 4, failureRate: 0.5, window: '10s', openFor: '5s' }),
  );
  for (const [result, atMs] of results) breaker.record('call', result, atMs);
  return breaker;
}

const failures = (count, atMs = 0) => Array(count).fill(['failed', atMs]);

test('it opens at the failure rate, once the window holds enough calls', () => {
  const successes = (count) => Array(count).fill(['succeeded', 0]);
  expect(breakerAfter(failures(3)).state).toBe('closed');
  expect(breakerAfter([...successes(3), ...failures(2)]).state).toBe('closed');
  expect(breakerAfter([...successes(2), ...failures(2)]).state).toBe('open');
  expect(breakerAfter([...failures(3), ...failures(3, 11_000)]).state).toBe('closed');
});

test('it probes with one call, stays open if that fails, and closes if it works', () => {
  const breaker = breakerAfter(failures(4));
  expect([4999, 5000, 5001].map((atMs) => breaker.admit(atMs))).toEqual(['wait', 'probe', 'wait']);
  breaker.record('probe', 'failed', 6000);
  expect([10_999, 11_000].map((atMs) => breaker.admit(atMs))).toEqual(['wait', 'probe']);
  breaker.record('probe', 'succeeded', 11_000);
  expect(breaker.admit(11_000)).toBe('call');
});

test('held runs come back after the next probe, spread out', () => {
  const breaker = breakerAfter(failures(4));
  const seconds = Array.from({ length: 1000 }, () => Math.ceil(breaker.waitMs(0, 0) / 1000));
  expect([...new Set(seconds)].sort((a, b) => a - b)).toEqual([6, 7, 8, 9, 10]);
});
