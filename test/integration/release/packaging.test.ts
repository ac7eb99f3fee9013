import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { compile, launch, ROOT, runToEnd, scratchFolder } from '../../support/processes';

const TEN_MINUTES_MS = 600_000;

async function succeed(cwd, program, ...args) {
  const { code, stdout, stderr } = await runToEnd(program, args, { cwd });
  if (code !== 0) throw new Error(`${program} ${args.join(' ')} exited with ${code}:\n${stdout}${stderr}`);
  return stdout;
}

async function copyOfTheSource() {
  const folder = scratchFolder();
  const paths = (await succeed(ROOT, 'git', 'ls-files', '--cached', '--others', '--exclude-standard'))
    .trim()
    .split('\n');
  for (const path of paths.filter((each) => existsSync(each))) cpSync(path, join(folder, path));
  expect(readFileSync(join(folder, '.gitignore'), 'utf8')).toContain('dist/');
  return folder;
}

/** With plain esbuild and no externals, to run where there is no node_modules. */
async function bundleAndRun(cwd, TEMPORAL_ADDRESS) {
  cpSync(join(ROOT, 'test/fixtures/starter.ts'), join(cwd, 'starter.ts'));
  const empty = scratchFolder();
  for (const [format, name] of [
    ['cjs', 'out.cjs'],
    ['esm', 'out.mjs'],
  ]) {
    await succeed(
      cwd,
      join(ROOT, 'node_modules/.bin/esbuild'),
      'starter.ts',
      '--bundle',
      '--platform=node',
      `--format=${format}`,
      `--outfile=${join(empty, name)}`,
    );
    expect(readFileSync(join(empty, name), 'utf8')).not.toMatch(/core-bridge\/|webpack\/lib|kafkajs\/src/);
    const ended = await runToEnd(process.execPath, [name], {
      cwd: empty,
      env: { TEMPORAL_ADDRESS, DOGGED_LOG_LEVEL: 'info' },
    });
    expect(ended).toEqual({ code: 0, stdout: 'true true\n', stderr: expect.stringContaining('attempt failed') });
  }
  const same = "console.log(require('dogged').OperationFailedError === require('dogged/client').OperationFailedError)";
  expect(await succeed(cwd, process.execPath, '-e', same)).toBe('true\n');
}

async function installAndUse(source, devVariables) {
  const cwd = scratchFolder();
  writeFileSync(join(cwd, 'package.json'), '{}');
  await succeed(
    cwd,
    'npm',
    'install',
    '--prefer-offline',
    '--no-audit',
    '--no-fund',
    source,
    'zod@4',
    '@types/node@20',
  );
  const bin = join(cwd, 'node_modules', '.bin', 'dogged');
  const dev = launch(bin, ['dev'], { cwd, env: devVariables });
  const [, TEMPORAL_ADDRESS, KAFKA_BROKERS] = await dev.said(/Temporal +(\S+)\n.*Kafka +(\S+).*Ctrl-C/s);

  for (const name of ['main.mts', 'main.cts']) cpSync(join(ROOT, 'test/fixtures/installed.ts'), join(cwd, name));
  expect(await compile(cwd, ['main.mts', 'main.cts'])).toBe('');
  for (const name of ['main.mjs', 'main.cjs']) {
    const ended = await runToEnd(process.execPath, [name, `${name}-${Date.now()}`], {
      cwd,
      env: { TEMPORAL_ADDRESS, KAFKA_BROKERS },
    });
    expect(ended).toEqual({ code: 0, stdout: '2 4 200 true function\n', stderr: '' });
  }
  await bundleAndRun(cwd, TEMPORAL_ADDRESS);
  const page = launch(bin, ['console', '--port', '0'], { cwd, env: { TEMPORAL_ADDRESS } });
  expect((await fetch(`${(await page.said(/http:\S+/))[0]}/api/groups`)).status).toBe(200);
  expect([(await page.end('SIGTERM')).code, (await dev.end('SIGINT')).code]).toEqual([0, 0]);
}

test(
  'the tarball is well formed, and works by import and by require on the servers of dogged dev',
  async () => {
    const folder = scratchFolder();
    const tarball = join(
      folder,
      (await succeed(ROOT, 'npm', 'pack', '--ignore-scripts', '--pack-destination', folder)).trim().split('\n').at(-1),
    );
    await succeed(ROOT, 'npx', 'publint', '--strict', tarball);
    await succeed(ROOT, 'npx', 'attw', '--no-definitely-typed', tarball);
    await installAndUse(tarball, { TEMPORAL_ADDRESS: '', KAFKA_BROKERS: '' });
  },
  TEN_MINUTES_MS,
);

test(
  'so does an install from a git URL, which builds the package',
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
    await installAndUse(`git+file://${repository}`);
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
