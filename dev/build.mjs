// Installs the packages if they are missing, then compiles. Plain JavaScript, since it runs before there is a compiler.
import { spawnSync } from 'node:child_process';
import { chmodSync, cpSync, existsSync, statSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import process from 'node:process';
import { fileURLToPath, URL } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

function run(command, args, options = {}) {
  const { status } = spawnSync(command, args, { stdio: 'inherit', ...options });
  if (status !== 0) process.exit(status ?? 1);
}

if (!existsSync('node_modules/typescript') || !existsSync('node_modules/jest')) {
  console.error('Installing the npm packages…');
  run('npm', ['ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund', '--loglevel=error'], {
    shell: process.platform === 'win32',
  });
}

const require = createRequire(import.meta.url);
const tsc = require.resolve('typescript/bin/tsc');
run(process.execPath, [tsc]);
// The page takes only types from the server, so its files compile alone. `npm run typecheck` checks them.
run(process.execPath, [tsc, '--project', 'console/page', '--noCheck', '--noResolve']);

const { build, prebuiltPath } = require('../dist/worker/bundle.js');
const changedAtMs = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
if (changedAtMs(prebuiltPath()) < changedAtMs('dist/source.tsbuildinfo')) {
  writeFileSync(prebuiltPath(), (await build({ settings: { logger: console } })).code);
}

const isAsset = (path) => statSync(path).isDirectory() || /\.(html|css|svg|graphql)$/.test(path);
for (const folder of ['console', 'examples']) cpSync(folder, `dist/${folder}`, { recursive: true, filter: isAsset });
chmodSync('dist/cli/main.js', 0o755);
