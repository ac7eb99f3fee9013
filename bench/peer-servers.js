// The servers of the peers, from Debian's redis-server and postgresql.
const { execFileSync, spawn } = require('node:child_process');
const { once } = require('node:events');
const { chownSync, mkdtempSync, readdirSync, rmSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { freePort } = require('dogged/testing');

async function serve(program, args, { ready, folder, ...options }) {
  const child = spawn(program, args, { cwd: folder, ...options });
  await new Promise((resolve, reject) => {
    for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => ready.test(text) && resolve());
    child.on('error', reject).on('exit', () => reject(new Error(`${program} did not start`)));
  });
  return async () => {
    await Promise.all([once(child, 'exit'), child.kill('SIGINT')]);
    rmSync(folder, { recursive: true });
  };
}

/** It syncs its log once a second. Kafka and the local Temporal do not sync each write either. */
async function startRedis() {
  const [port, folder] = [await freePort(), mkdtempSync(join(tmpdir(), 'dogged-redis-'))];
  const args = ['--bind', '127.0.0.1', '--port', port, '--save', '', '--appendonly', 'yes'];
  return { port, stop: await serve('redis-server', args, { ready: /Ready to accept/, folder }) };
}

async function startPostgres() {
  const [port, folder] = [await freePort(), mkdtempSync(join(tmpdir(), 'dogged-postgres-'))];
  const bin = join('/usr/lib/postgresql', readdirSync('/usr/lib/postgresql').at(-1), 'bin');
  // PostgreSQL refuses to run as root.
  const uid = process.getuid() || Number(execFileSync('id', ['-u', 'postgres']));
  chownSync(folder, uid, process.getgid());
  execFileSync(join(bin, 'initdb'), ['-D', folder, '-U', 'bench', '-A', 'trust'], { uid, cwd: folder });
  const args = ['-D', folder, '-h', '127.0.0.1', '-p', port, '-k', folder];
  return { port, stop: await serve(join(bin, 'postgres'), args, { ready: /ready to accept/, folder, uid }) };
}

module.exports = { startPostgres, startRedis };
