import { runToEnd } from '../support/processes';

const chaos = (...args) => runToEnd(process.execPath, ['test/chaos/main.js', ...args]);

test('through a fault of each kind, every payment is charged exactly once', async () => {
  const { code, stdout, stderr } = await chaos('--payments', '150', '--faults', '5');
  expect(stdout + stderr).toContain('150 charged, 0 parked, 0 lost, 0 charged twice');
  expect(code).toBe(0);
}, 480_000);

test('the check fails when offsets are committed early', async () => {
  const { code, stdout } = await chaos(
    '--payments',
    '100',
    '--faults',
    '1',
    '--kinds',
    'bridge',
    '--commit-early',
    '--address',
    process.env.TEMPORAL_ADDRESS,
  );
  expect(stdout).toMatch(/ [1-9]\d* lost.*FAILED/s);
  expect(code).toBe(1);
}, 300_000);
