// BullMQ's server, from Debian's redis-server.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort } from 'dogged/testing';

/** It syncs its log once a second. Kafka and the local Temporal do not sync each write either. */
export async function startRedis(): Promise<{ port: number; stop(): Promise<void> }> {
  const [port, folder] = [await freePort(), mkdtempSync(join(tmpdir(), 'dogged-redis-'))];
  const args = ['--bind', '127.0.0.1', '--port', String(port), '--save', '', '--appendonly', 'yes'];
  const child = spawn('redis-server', args, { cwd: folder });
  await new Promise<void>((resolve, reject) => {
    child.stdout.on('data', (text: Buffer) => /Ready to accept/.test(String(text)) && resolve());
    child.on('error', reject).on('exit', () => reject(new Error('redis-server did not start')));
  });
  return {
    port,
    async stop() {
      await Promise.all([once(child, 'exit'), child.kill('SIGINT')]);
      rmSync(folder, { recursive: true });
    },
  };
}
