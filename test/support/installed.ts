// Uses the package where it has been installed, as a user's project would.
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { compile, launch, ROOT, runToEnd, scratchFolder } from './processes';

export async function succeed(cwd, program, ...args) {
  const { code, stdout, stderr } = await runToEnd(program, args, { cwd });
  if (code !== 0) throw new Error(`${program} ${args.join(' ')} exited with ${code}:\n${stdout}${stderr}`);
  return stdout;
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

export async function expectItToWork(cwd, servers) {
  const { TEMPORAL_ADDRESS } = servers;
  for (const name of ['main.mts', 'main.cts']) cpSync(join(ROOT, 'test/fixtures/installed.ts'), join(cwd, name));
  expect(await compile(cwd, ['main.mts', 'main.cts'])).toBe('');
  for (const name of ['main.mjs', 'main.cjs']) {
    const ended = await runToEnd(process.execPath, [name, `${name}-${Date.now()}`], {
      cwd,
      env: servers,
    });
    expect(ended).toEqual({ code: 0, stdout: '2 4 200 true function\n', stderr: '' });
  }
  await bundleAndRun(cwd, TEMPORAL_ADDRESS);
  const page = launch(join(cwd, 'node_modules/.bin/dogged'), ['console', '--port', '0'], {
    cwd,
    env: { TEMPORAL_ADDRESS },
  });
  expect((await fetch(`${(await page.said(/http:\S+/))[0]}/api/groups`)).status).toBe(200);
  expect((await page.end('SIGTERM')).code).toBe(0);
}
