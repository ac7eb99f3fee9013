// The two ways in that begin from the source alone. Each installs and builds from nothing.
import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expectItToWork, succeed } from '../../support/installed';
import { ROOT, runToEnd, scratchFolder } from '../../support/processes';

const TEN_MINUTES_MS = 600_000;

async function copyOfTheSource() {
  const folder = scratchFolder();
  const paths = (await succeed(ROOT, 'git', 'ls-files', '--cached', '--others', '--exclude-standard'))
    .trim()
    .split('\n');
  for (const path of paths.filter((each) => existsSync(each))) cpSync(path, join(folder, path));
  expect(readFileSync(join(folder, '.gitignore'), 'utf8')).toContain('dist/');
  return folder;
}

test(
  'an install from a git URL builds the package, which works by import and by require',
  async () => {
    const repository = await copyOfTheSource();
    await succeed(repository, 'git', 'init');
    await succeed(repository, 'git', 'add', '.');
    await succeed(
      repository,
      'git',
      '-c',
      'user.name=test',
      '-c',
      'user.email=test@example.com',
      'commit',
      '-m',
      'A copy',
    );
    const cwd = scratchFolder();
    writeFileSync(join(cwd, 'package.json'), '{}');
    const flags = ['--prefer-offline', '--no-audit', '--no-fund'];
    await succeed(cwd, 'npm', 'install', ...flags, `git+file://${repository}`, 'zod@4', '@types/node@20');
    await expectItToWork(cwd, { TEMPORAL_ADDRESS: process.env.TEMPORAL_ADDRESS });
  },
  TEN_MINUTES_MS,
);

test(
  'in a fresh checkout, npm start installs only what the shop needs, and tells its whole story',
  async () => {
    const cwd = await copyOfTheSource();
    const env = { TEMPORAL_ADDRESS: '', TEMPORAL_UI_URL: '', KAFKA_BROKERS: '' };
    const { code, stdout } = await runToEnd('npm', ['start', '--', '--once'], { cwd, env });
    expect([code, stdout]).toEqual([
      0,
      expect.stringMatching(/1001 +COMPLETED.*an outbox in PostgreSQL.*renew succeeded/s),
    ]);
    expect(existsSync(join(cwd, 'node_modules', 'jest'))).toBe(false);
  },
  TEN_MINUTES_MS,
);
