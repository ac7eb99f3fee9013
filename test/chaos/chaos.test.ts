import { Semaphore } from 'async-mutex';
import { runToEnd } from '../support/processes';
import { AS_SHIPPED } from '../support/times';

// They spend much of their time waiting, so two run at once. One that waits for its turn has its clock running.
const turns = new Semaphore(2);
jest.setTimeout(1_800_000);

// Their processes are many and short-lived, so most optimising would not pay. Each fault run passes these on.
const NODE_FLAGS = ['--interrupt-budget=1500000', '--single-threaded-gc'];

const play = (script, ...args) =>
  turns.runExclusive(() =>
    runToEnd(process.execPath, [...NODE_FLAGS, 'node_modules/.bin/jiti', script, ...args], {
      env: AS_SHIPPED,
    }),
  );
const faultRun = (form, ...args) => play(`test/chaos/${form}.ts`, ...args);
const chaos = (...args) => faultRun('main', ...args);

test.concurrent('random histories on real servers, with killed workers, leave no key in a wrong state', async () => {
  const { code, stdout, stderr } = await play('test/random/servers/main.ts', '--keys', '150', '--kills', '2');
  expect(stdout + stderr).toContain('150 keys, 0 in a wrong state');
  expect(code).toBe(0);
});

test.concurrent('through a fault of each kind, every payment is charged exactly once', async () => {
  const { code, stdout, stderr } = await chaos('--payments', '150', '--faults', '5');
  expect(stdout + stderr).toContain('150 charged, 0 parked, 0 lost, 0 charged twice');
  expect(code).toBe(0);
});

test.concurrent(
  'on three brokers, through moved leaders, a rolling restart and a deploy, order holds and no commit goes back',
  async () => {
    const own = ['--brokers', '3', '--address', process.env.TEMPORAL_ADDRESS];
    const { code, stdout, stderr } = await chaos('--payments', '100', '--faults', '4', ...own);
    expect(stdout + stderr).toMatch(
      /charged in order.*100 charged, 0 parked, 0 lost, 0 charged twice.*every process exited/s,
    );
    expect(code).toBe(0);
  },
);

test.concurrent(
  'with fastStart, through killed and frozen workers, every payment is charged exactly once',
  async () => {
    const own = ['--fast-start', '--kinds', 'worker,freeze', '--address', process.env.TEMPORAL_ADDRESS];
    const { code, stdout, stderr } = await chaos('--payments', '80', '--faults', '2', ...own);
    expect(stdout + stderr).toContain('80 charged, 0 parked, 0 lost, 0 charged twice');
    expect(code).toBe(0);
  },
);

test.concurrent('the check fails when offsets are committed early', async () => {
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
});

test.concurrent(
  'in batches, through kills during attempts, parking and a bulk redrive, no event is lost or parked twice',
  async () => {
    const { code, stdout, stderr } = await faultRun('batch', '--events', '8000', '--kills', '4');
    expect(stdout + stderr).toContain('8000 stored, 0 parked, 0 lost, 0 parked twice, 0 stored under two keys');
    expect(code).toBe(0);
  },
);

test.concurrent(
  'through kills of every process, each checkout is shipped, undone whole or in doubt, and onOutcome has said so',
  async () => {
    const { code, stdout, stderr } = await faultRun('checkout', '--orders', '32', '--kills', '4');
    expect(stdout + stderr).toMatch(/"shipped":[1-9].*"undone":[1-9].*agrees with the ledger/);
    expect(code).toBe(0);
  },
);

test.concurrent(
  'with three event types, an unclean election and a replay, each record that the brokers hold runs once',
  async () => {
    const { code, stdout, stderr } = await faultRun('routes', '--orders', '10');
    expect(stdout + stderr).toMatch(/ 0 lost, 0 run twice, 0 out of order.*agrees with the ledger/s);
    expect(code).toBe(0);
  },
);
