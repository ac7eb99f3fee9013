import { runToEnd } from '../support/processes';

// In a process of its own, since it sets the clock, and jest's sandbox would make it several times slower.
const simulated = (...args) => runToEnd('node_modules/.bin/jiti', ['test/random/simulated/main.ts', ...args]);

test('20,000 random histories with no server break no rule', async () => {
  const { code, stdout, stderr } = await simulated('--histories', '20000');
  expect(stdout + stderr).toContain('20000 histories, no violation');
  expect(stdout).toMatch(/"approved":\d{3,},"paused":\d{3,},"erased":\d{3,}/);
  expect(code).toBe(0);
});

test('a seed gives the same histories each time, and another seed gives others', async () => {
  const [first, again, other] = await Promise.all(
    ['5', '5', '6'].map(async (seed) => (await simulated('--histories', '300', '--seed', seed)).stdout),
  );
  expect(again).toBe(first);
  expect(other).not.toBe(first);
});
