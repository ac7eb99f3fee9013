// The programs that the tests need beside Node. What is missing is unpacked into the cache.
const { existsSync } = require('node:fs');
const { delimiter, dirname, join } = require('node:path');
const { cachePath, download } = require('../../dist/dev/cache');
const { onPath } = require('../../dist/dev/processes');
const { cachedProgram, CLI, TEST_SERVER } = require('../../dist/dev/temporal-programs');
const { run, unpackDebian } = require('./unpack-debian');

const PYTHON_SDK = 'temporalio==1.38.0';

/** Any of `names` on the path will do. `files` are the programs' places in their packages. Maven needs Java first. */
const PROGRAMS = [
  {
    names: ['java'],
    packages: ['default-jre-headless'],
    parts: /^openjdk-\d+-jre-headless$/,
    files: ['usr/lib/jvm/java-*-openjdk-*/bin/java'],
  },
  { names: ['mvn'], packages: ['maven'], files: ['usr/share/maven/bin/mvn'] },
  {
    names: ['pip3'],
    packages: ['python3-pip'],
    parts: /^(lib)?python3(\.\d+)?-(minimal|stdlib)$/,
    files: ['usr/bin/python3'],
  },
  { names: ['openssl'], packages: ['openssl'], files: ['usr/bin/openssl'], check: 'version' },
  {
    names: ['pg_ctlcluster', 'initdb'],
    packages: ['postgresql'],
    parts: /^postgresql-\d+$/,
    files: ['usr/lib/postgresql/*/bin/initdb', 'usr/lib/postgresql/*/bin/postgres'],
  },
  { names: ['kcat'], packages: ['kcat'], files: ['usr/bin/kcat'], check: '-V' },
  { names: ['promtool'], packages: ['prometheus'], files: ['usr/bin/promtool'] },
  {
    names: ['chromium', 'chromium-browser', 'google-chrome'],
    variable: 'CHROMIUM',
    packages: ['chromium', 'fonts-liberation'],
    files: ['usr/lib/chromium/chromium'],
  },
];

function putFirstOnPath(folder) {
  process.env.PATH = [folder, process.env.PATH].join(delimiter);
}

function adviceFor(programs, why = '') {
  const names = programs.map(({ names: [name] }) => name).join(', ');
  const packages = programs.flatMap((program) => program.packages).join(' ');
  return new Error(`The tests need ${names}${why}. On Debian, run: sudo apt-get install ${packages}`);
}

async function cached(name, what, fill) {
  if (!existsSync(cachePath(name)))
    await download(cachePath(name), what, console.error, async (folder) => fill(folder));
  return cachePath(name);
}

/** Sets the variables under which the tests find them all. */
async function fetchPrograms() {
  const missing = PROGRAMS.filter(({ names, variable = '' }) => !process.env[variable] && !names.some(onPath));
  if (missing.length > 0 && !onPath('apt-get')) throw adviceFor(missing);
  for (const program of missing) {
    const [name] = program.names;
    const folder = await cached(`test-${name}`, name, (part) => unpackDebian(program, part)).catch((error) => {
      const why = String(error.stderr ?? error.message)
        .trim()
        .split('\n')
        .at(-1);
      throw adviceFor([program], `, which could not be fetched (${why})`);
    });
    putFirstOnPath(join(folder, 'launcher'));
  }
  // The tests need these versions, and the machine's own `temporal` may be any.
  for (const program of [CLI, TEST_SERVER]) putFirstOnPath(dirname(await cachedProgram(program, console.error)));
  process.env.TEST_PYTHON_PACKAGES = await cached(
    `test-${PYTHON_SDK.replace('==', '-')}`,
    "Temporal's Python SDK",
    (folder) => run('python3', ['-m', 'pip', 'install', '--quiet', '--target', folder, PYTHON_SDK]),
  );
}

module.exports = { fetchPrograms };
