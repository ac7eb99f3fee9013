// The programs that the tests need beside Node. What is missing is unpacked into the cache, and the system stays as it is.
// Run as a program, this prints the Debian packages of those that are missing and cannot be had that way.
const { execFileSync } = require('node:child_process');
const { existsSync, mkdirSync, readdirSync, rmSync, writeFileSync } = require('node:fs');
const { delimiter, join } = require('node:path');

const PYTHON_SDK = 'temporalio==1.38.0';

/** `file` is the program's place in its packages, for those that run from any folder. */
const PROGRAMS = [
  { names: ['kcat'], packages: ['kcat'], file: 'usr/bin/kcat' },
  { names: ['promtool'], packages: ['prometheus'], file: 'usr/bin/promtool' },
  {
    names: ['chromium', 'chromium-browser', 'google-chrome'],
    variable: 'CHROMIUM',
    packages: ['chromium', 'fonts-liberation'],
    file: 'usr/lib/chromium/chromium',
  },
  { names: ['openssl'], packages: ['openssl'] },
  { names: ['pg_ctlcluster', 'initdb'], packages: ['postgresql'] },
  { names: ['java'], packages: ['default-jre-headless'] },
  { names: ['mvn'], packages: ['maven'] },
  { names: ['pip3'], packages: ['python3-pip'] },
];

function isOnPath(name) {
  return process.env.PATH.split(delimiter).some((folder) => existsSync(join(folder, name)));
}

function missingPrograms() {
  return PROGRAMS.filter(({ names, variable = '' }) => !process.env[variable] && !names.some(isOnPath));
}

function run(program, args) {
  execFileSync(program, args, { stdio: ['ignore', 'ignore', 'pipe'] });
}

/** apt works out which libraries this system lacks. With lists and archives of its own, it needs no root. */
function unpackFromDebian(packages, folder) {
  const apt = join(folder, 'apt');
  for (const name of ['lists/partial', 'cache/archives/partial']) mkdirSync(join(apt, name), { recursive: true });
  const settings = [`Dir::State::lists=${apt}/lists`, `Dir::Cache=${apt}/cache`, 'Debug::NoLocking=1'].flatMap(
    (setting) => ['-o', setting],
  );
  run('apt-get', [...settings, 'update']);
  run('apt-get', [
    ...settings,
    'install',
    '--yes',
    '--download-only',
    '--reinstall',
    '--no-install-recommends',
    ...packages,
  ]);
  const archives = join(apt, 'cache/archives');
  for (const name of readdirSync(archives).filter((each) => each.endsWith('.deb')))
    run('dpkg-deb', ['--extract', join(archives, name), folder]);
  rmSync(apt, { recursive: true });
}

/** A script that starts the program with its own libraries and fonts. */
function writeLauncher({ names: [name], file }, folder) {
  const fonts =
    '<dir prefix="relative">usr/share/fonts</dir><dir>/usr/share/fonts</dir><cachedir prefix="xdg">fontconfig</cachedir>';
  writeFileSync(join(folder, 'fonts.conf'), `<fontconfig>${fonts}</fontconfig>`);
  const lines = [
    '#!/bin/sh',
    'root=$(dirname "$0")/..',
    'for folder in "$root"/lib/*-gnu "$root"/usr/lib/*-gnu "$root"/usr/lib/*-gnu/pulseaudio; do libraries="$folder${libraries:+:$libraries}"; done',
    `LD_LIBRARY_PATH="$libraries" FONTCONFIG_FILE="$root/fonts.conf" exec "$root/${file}" "$@"`,
  ];
  mkdirSync(join(folder, 'launcher'));
  writeFileSync(join(folder, 'launcher', name), `${lines.join('\n')}\n`, { mode: 0o755 });
  run(join(folder, 'launcher', name), [name === 'kcat' ? '-V' : '--version']);
}

function adviceFor(programs, why = '') {
  const [names, packages] = [
    programs.map(({ names: [name] }) => name),
    programs.flatMap((program) => program.packages),
  ];
  return new Error(
    `The tests need ${names.join(', ')}${why}. On Debian, run: sudo apt-get install ${packages.join(' ')}`,
  );
}

/** Gives the variables under which the tests find them all. */
async function fetchPrograms() {
  const { cachePath, download } = require('../../dist/dev/cache');
  const cached = async (name, what, fill) => {
    if (!existsSync(cachePath(name)))
      await download(cachePath(name), what, console.error, async (folder) => fill(folder));
    return cachePath(name);
  };
  const missing = missingPrograms();
  if (missing.some(({ file }) => !file || !isOnPath('apt-get'))) throw adviceFor(missing);
  const folders = [];
  for (const program of missing) {
    const fill = (folder) => (unpackFromDebian(program.packages, folder), writeLauncher(program, folder));
    const folder = await cached(`test-${program.names[0]}`, program.names[0], fill).catch((error) => {
      throw adviceFor(
        [program],
        `, which could not be fetched (${String(error.stderr ?? error.message)
          .trim()
          .split('\n')
          .at(-1)})`,
      );
    });
    folders.push(join(folder, 'launcher'));
  }
  const python = await cached(`test-${PYTHON_SDK.replace('==', '-')}`, "Temporal's Python SDK", (folder) =>
    run('python3', ['-m', 'pip', 'install', '--quiet', '--target', folder, PYTHON_SDK]),
  );
  return { PATH: [...folders, process.env.PATH].join(delimiter), TEST_PYTHON_PACKAGES: python };
}

if (require.main === module)
  console.log(
    missingPrograms()
      .flatMap(({ file, packages }) => (file ? [] : packages))
      .join(' '),
  );

module.exports = { fetchPrograms };
