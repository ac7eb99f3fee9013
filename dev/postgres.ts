import { chmodSync, chownSync, existsSync, mkdirSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ServerUnavailableError } from './cache';
import { freePort, LOOPBACK } from './ports';
import { dataFolder, launch, onPath, runToEnd, type LocalServer } from './processes';
import type { ServerOptions } from './temporal';

/**
 * A PostgreSQL that trusts every login from loopback.
 *
 * @example
 * process.env.DATABASE_URL = (await startPostgres()).url;
 */
export interface LocalPostgres extends LocalServer {
  /** A connection string. */
  url: string;
  port: number;
}

const DEBIAN = '/usr/lib/postgresql';

function programsFolder(): string {
  const newest = existsSync(DEBIAN) ? readdirSync(DEBIAN).sort((a, b) => Number(b) - Number(a))[0] : undefined;
  const initdb = onPath('initdb') ?? (newest && join(DEBIAN, newest, 'bin', 'initdb'));
  if (initdb && existsSync(initdb)) return dirname(initdb);
  throw new ServerUnavailableError(
    'PostgreSQL is not installed. Install it, as with "apt-get install postgresql", or put initdb on the PATH.',
  );
}

/**
 * Starts the machine's PostgreSQL on loopback, with data of its own.
 *
 * @example
 * const { url, stop } = await startPostgres();
 */
export async function startPostgres({
  dataDir,
  port: preferred,
}: Omit<ServerOptions, 'report'> = {}): Promise<LocalPostgres> {
  const programs = programsFolder();
  const port = await freePort(preferred);
  const folder = dataFolder('postgres', dataDir);
  const data = join(folder.path, 'data');
  // PostgreSQL refuses to run as root.
  const uid = process.getuid?.() === 0 ? Number(await runToEnd('id', ['-u', 'nobody'])) : undefined;
  if (!existsSync(join(data, 'PG_VERSION'))) {
    mkdirSync(data, { recursive: true });
    chmodSync(folder.path, 0o755);
    if (uid !== undefined) chownSync(data, uid, 0);
    await runToEnd(join(programs, 'initdb'), ['-D', data, '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--no-sync'], {
      uid,
      cwd: data,
    });
  }
  const server = await launch({
    name: 'PostgreSQL',
    program: join(programs, 'postgres'),
    args: ['-D', data, '-h', LOOPBACK, '-p', String(port), '-k', ''],
    folder,
    uid,
    // On SIGTERM it would wait for every client, and on SIGKILL leave its shared memory behind.
    stopSignal: 'SIGINT',
    isReady: (log) => log.includes('ready to accept'),
  });
  return { ...server, port, url: `postgresql://postgres@${LOOPBACK}:${port}/postgres` };
}
