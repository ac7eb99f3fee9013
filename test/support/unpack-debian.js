// Unpacks Debian's packages into a folder, from which they run. It needs no root, and the system stays as it is.
const { execFileSync } = require('node:child_process');
const { createHash, X509Certificate } = require('node:crypto');
const fs = require('node:fs');
const { dirname, join, relative, resolve } = require('node:path');
const { rootCertificates } = require('node:tls');

const SYSTEM_CERTIFICATES = '/etc/ssl/certs/ca-certificates.crt';

function run(program, args) {
  return execFileSync(program, args, { stdio: ['ignore', 'pipe', 'pipe'], encoding: 'utf8', maxBuffer: 2 ** 26 });
}

/** apt adds the libraries that this system lacks. `parts` names those of the program's own that it may have already. */
function extract({ packages, parts }, folder) {
  const apt = join(folder, 'apt');
  for (const name of ['lists/partial', 'cache/archives/partial']) fs.mkdirSync(join(apt, name), { recursive: true });
  const settings = [`Dir::State::lists=${apt}/lists`, `Dir::Cache=${apt}/cache`, 'Debug::NoLocking=1'].flatMap(
    (setting) => ['-o', setting],
  );
  run('apt-get', [...settings, 'update']);
  const needed = parts ? run('apt-cache', [...settings, 'depends', '--recurse', '--important', ...packages]) : '';
  const own = needed.split('\n').filter((name) => parts?.test(name));
  run('apt-get', [
    ...settings,
    'install',
    '--yes',
    '--download-only',
    '--reinstall',
    '--no-install-recommends',
    ...packages,
    ...own,
  ]);
  const archives = join(apt, 'cache/archives');
  for (const name of fs.readdirSync(archives).filter((each) => each.endsWith('.deb')))
    run('dpkg-deb', ['--extract', join(archives, name), folder]);
  fs.rmSync(apt, { recursive: true });
}

/** Java's trusted certificates are a file that the package's installer would make: a JKS store. */
function writeJavaCertificates(path) {
  const pems = fs.existsSync(SYSTEM_CERTIFICATES)
    ? fs.readFileSync(SYSTEM_CERTIFICATES, 'utf8').match(/-----BEGIN[^]+?END CERTIFICATE-----/g)
    : rootCertificates;
  const number = (value, bytes) => Buffer.from(value.toString(16).padStart(2 * bytes, '0'), 'hex');
  const text = (value) => [number(value.length, 2), Buffer.from(value)];
  const entries = pems.flatMap((pem, index) => {
    const { raw } = new X509Certificate(pem);
    return [number(2, 4), ...text(String(index)), number(0, 8), ...text('X.509'), number(raw.length, 4), raw];
  });
  const store = Buffer.concat([number(0xfeedfeed, 4), number(2, 4), number(pems.length, 4), ...entries]);
  const seal = createHash('sha1')
    .update(Buffer.from('changeit', 'utf16le').swap16())
    .update('Mighty Aphrodite')
    .update(store);
  fs.mkdirSync(dirname(path), { recursive: true });
  fs.writeFileSync(path, Buffer.concat([store, seal.digest()]));
}

function linksIn(folder) {
  return fs.readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) return linksIn(path);
    return entry.isSymbolicLink() ? [path] : [];
  });
}

/** A link points into the folder where its target was unpacked too, and otherwise at the system's. */
function mendLinks(folder) {
  for (const link of linksIn(folder)) {
    const installed = resolve('/', relative(folder, dirname(link)), fs.readlinkSync(link));
    const unpacked = join(folder, installed);
    fs.rmSync(link);
    fs.symlinkSync(
      fs.lstatSync(unpacked, { throwIfNoEntry: false }) ? relative(dirname(link), unpacked) : installed,
      link,
    );
  }
}

/** Scripts that start the programs with their own libraries and fonts. A file may have a `*` for a version. */
function writeLaunchers({ files }, folder) {
  const fonts =
    '<dir prefix="relative">usr/share/fonts</dir><dir>/usr/share/fonts</dir><cachedir prefix="xdg">fontconfig</cachedir>';
  fs.writeFileSync(join(folder, 'fonts.conf'), `<fontconfig>${fonts}</fontconfig>`);
  fs.mkdirSync(join(folder, 'launcher'));
  for (const file of files) {
    const lines = [
      '#!/bin/sh',
      'root=${0%/*}/..',
      'for folder in "$root"/lib/*-gnu "$root"/usr/lib/*-gnu "$root"/usr/lib/*-gnu/pulseaudio; do libraries="$folder${libraries:+:$libraries}"; done',
      `for program in "$root"/${file}; do :; done`,
      'LD_LIBRARY_PATH="$libraries" FONTCONFIG_FILE="$root/fonts.conf" exec "$program" "$@"',
    ];
    fs.writeFileSync(join(folder, 'launcher', file.split('/').at(-1)), `${lines.join('\n')}\n`, { mode: 0o755 });
  }
}

/** Leaves the programs in `folder/launcher`, and checks that the first runs. */
function unpackDebian(program, folder) {
  fs.chmodSync(folder, 0o755);
  extract(program, folder);
  if (program.names[0] === 'java') writeJavaCertificates(join(folder, 'etc/ssl/certs/java/cacerts'));
  mendLinks(folder);
  writeLaunchers(program, folder);
  run(join(folder, 'launcher', program.files[0].split('/').at(-1)), [program.check ?? '--version']);
}

module.exports = { run, unpackDebian };
