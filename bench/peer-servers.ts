// The servers of the peers, from Debian's redis-server and postgresql.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort } from 'dogged/testing';

interface Peer {
  port: number;
  stop(): Promise<void>;
}

async function serve(
  program: string,
  args: (string | number)[],
  { ready, folder, uid }: { ready: RegExp; folder: string; uid?: number },
): Promise<Peer['stop']> {
  const child = spawn(program, args.map(String), { cwd: folder, uid });
  await new Promise<void>((resolve, reject) => {
    for (const stream of [child.stdout, child.stderr])
      stream.on('data', (text: Buffer) => ready.test(String(text)) && resolve());
    child.on('error', reject).on('exit', () => reject(new Error(`${program} did not start`)));
  });
  return async () => {
    await Promise.all([once(child, 'exit'), child.kill('SIGINT')]);
    rmSync(folder, { recursive: true });
  };
}

/** It syncs its log once a second. Kafka and the local Temporal do not sync each write either. */
export async function startRedis(): Promise<Peer> {
  const [port, folder] = [await freePort(), mkdtempSync(join(tmpdir(), 'dogged-redis-'))];
  const args = ['--bind', '127.0.0.1', '--port', port, '--save', '', '--appendonly', 'yes'];
  return { port, stop: await serve('redis-server', args, { ready: /Ready to accept/, folder }) };
}

export async function startPostgres(): Promise<Peer> {
  const [port, folder] = [await freePort(), mkdtempSync(join(tmpdir(), 'dogged-postgres-'))];
  const bin = join('/usr/lib/postgresql', readdirSync('/usr/lib/postgresql').at(-1) ?? '', 'bin');
  // PostgreSQL refuses to run as root.
  const uid = process.getuid?.() || Number(execFileSync('id', ['-u', 'postgres']));
  chownSync(folder, uid, process.getgid?.() ?? 0);
  execFileSync(join(bin, 'initdb'), ['-D', folder, '-U', 'bench', '-A', 'trust'], { uid, cwd: folder });
  const args = ['-D', folder, '-h', '127.0.0.1', '-p', port, '-k', folder];
  return { port, stop: await serve(join(bin, 'postgres'), args, { ready: /ready to accept/, folder, uid }) };
}
