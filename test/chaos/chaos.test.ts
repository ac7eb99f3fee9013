import { runToEnd } from '../support/processes';

const chaos = (...args) => runToEnd(process.execPath, ['node_modules/.bin/jiti', 'test/chaos/main.ts', ...args]);

test('through a fault of each kind, every payment is charged exactly once', async () => {
  const { code, stdout, stderr } = await chaos('--payments', '150', '--faults', '5');
  expect(stdout + stderr).toContain('150 charged, 0 parked, 0 lost, 0 charged twice');
  expect(code).toBe(0);
}, 480_000);

test('on three brokers, through moved leaders, a rolling restart and a deploy, order holds and no commit goes back', async () => {
  const own = ['--brokers', '3', '--address', process.env.TEMPORAL_ADDRESS];
  const { code, stdout, stderr } = await chaos('--payments', '100', '--faults', '4', ...own);
  expect(stdout + stderr).toMatch(
    /charged in order.*100 charged, 0 parked, 0 lost, 0 charged twice.*every process exited/s,
  );
  expect(code).toBe(0);
}, 600_000);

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

test('in batches, through kills during attempts, parking and a bulk redrive, no event is lost or parked twice', async () => {
  const args = ['node_modules/.bin/jiti', 'test/chaos/batch.ts', '--events', '8000', '--kills', '4'];
  const { code, stdout, stderr } = await runToEnd(process.execPath, args);
  expect(stdout + stderr).toContain('8000 stored, 0 parked, 0 lost, 0 parked twice, 0 stored under two keys');
  expect(code).toBe(0);
}, 480_000);
