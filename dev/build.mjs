// Installs the packages if they are missing, then compiles. Plain JavaScript, since it runs before there is a compiler.
import { spawnSync } from 'node:child_process';
import {
  chmodSync,
  cpSync,
  existsSync,
  mkdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { createRequire } from 'node:module';
import process from 'node:process';
import { fileURLToPath, URL } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const require = createRequire(import.meta.url);
const BUILD_INFO = 'dist/source.tsbuildinfo';

function run(command, args, options = {}) {
  const { status } = spawnSync(command, args, { stdio: 'inherit', ...options });
  if (status !== 0) process.exit(status ?? 1);
}

// `npm start` is a first look, so it installs only what the shop needs.
const isForStart = process.argv.includes('--for-start');
const SHOP_NEEDS = ['@typescript/native', 'express', 'libsql', 'pg'];

function install(command, cwd) {
  console.error('Installing the npm packages…');
  const flags = [
    '--include=dev',
    '--ignore-scripts',
    '--prefer-offline',
    '--no-audit',
    '--no-fund',
    '--loglevel=error',
  ];
  run('npm', [command, ...flags], { cwd, shell: process.platform === 'win32' });
}

/** npm cannot install a part of a lock file, so it is shown a shorter package.json beside the same lock. */
function installForShop() {
  const manifest = JSON.parse(readFileSync('package.json', 'utf8'));
  const devDependencies = Object.fromEntries(SHOP_NEEDS.map((name) => [name, manifest.devDependencies[name]]));
  const folder = '.dogged/install';
  mkdirSync(folder, { recursive: true });
  writeFileSync(`${folder}/package.json`, JSON.stringify({ dependencies: manifest.dependencies, devDependencies }));
  cpSync('package-lock.json', `${folder}/package-lock.json`);
  install('install', folder);
  rmSync('node_modules', { recursive: true, force: true });
  renameSync(`${folder}/node_modules`, 'node_modules');
  rmSync(folder, { recursive: true });
}

/** The shop's packages include no types, so with only those nothing is checked. */
function compile() {
  const tsc = (...args) => run(process.execPath, ['node_modules/@typescript/native/bin/tsc', ...args]);
  if (existsSync('node_modules/jest')) tsc();
  else tsc('--noCheck');
  // The page takes only types from the server, so its files compile alone. `npm run typecheck` checks them.
  tsc('--project', 'console/page', '--noCheck', '--noResolve');
}

if (isForStart && SHOP_NEEDS.some((name) => !existsSync(`node_modules/${name}`))) installForShop();
if (!isForStart && !existsSync('node_modules/jest')) install('ci');

compile();

if (isForStart && !process.env.TEMPORAL_ADDRESS) {
  const { CLI, findProgram } = require('../dist/dev/temporal-programs.js');
  // It is downloaded beside the rest of the build. The start tries again, and says what is wrong.
  findProgram(CLI, console.error).catch(() => undefined);
}

const { build, prebuiltPath } = require('../dist/worker/bundle.js');
const changedAtMs = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
if (changedAtMs(prebuiltPath()) < changedAtMs(BUILD_INFO)) {
  writeFileSync(prebuiltPath(), (await build({ settings: { logger: console } })).code);
}

const isAsset = (path) => statSync(path).isDirectory() || /\.(html|css|svg|graphql)$/.test(path);
for (const folder of ['console', 'examples']) cpSync(folder, `dist/${folder}`, { recursive: true, filter: isAsset });
chmodSync('dist/cli/main.js', 0o755);
