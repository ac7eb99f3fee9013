import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { freePort, until } from 'dogged/testing';
import { atEnd } from './cleanup';
import { scratchFolder } from './processes';

const DEBIAN = '/usr/lib/postgresql';

/** A real PostgreSQL on loopback, from Debian's folder or the PATH. Gives the options of `pg.Client`. */
export async function startPostgres() {
  const bin = existsSync(DEBIAN) ? join(DEBIAN, readdirSync(DEBIAN).at(-1), 'bin') : '';
  const [port, cwd] = [await freePort(), scratchFolder()];
  // PostgreSQL refuses to run as root.
  const uid = process.getuid() || Number(execFileSync('id', ['-u', 'nobody']));
  chownSync(cwd, uid, process.getgid());
  await promisify(execFile)(join(bin, 'initdb'), ['-D', cwd, '-U', 'test', '-A', 'trust', '--no-sync'], { uid, cwd });
  const child = spawn(join(bin, 'postgres'), ['-D', cwd, '-h', '127.0.0.1', '-p', String(port), '-k', cwd], {
    uid,
    cwd,
  });
  atEnd(() => Promise.all([once(child, 'exit'), child.kill('SIGQUIT')]));
  let log = '';
  child.stderr.on('data', (text) => (log += text));
  await until(() => log.includes('ready to accept'));
  return { host: '127.0.0.1', port, user: 'test', database: 'postgres' };
}
