// BullMQ's server.
import { freePort, ServerUnavailableError } from 'dogged/testing';
import { dataFolder, launch, onPath } from '../dev/processes';

/** It syncs its log once a second. Kafka and the local Temporal do not sync each write either. */
export async function startRedis(): Promise<{ port: number; stop(): Promise<void> }> {
  const program = onPath('redis-server');
  if (!program) {
    throw new ServerUnavailableError(
      'The benchmark needs redis-server, for BullMQ. Install it, as with "apt-get install redis-server", or put it on the PATH.',
    );
  }
  const [port, folder] = [await freePort(), dataFolder('redis')];
  const args = [
    '--bind',
    '127.0.0.1',
    '--port',
    String(port),
    '--dir',
    folder.path,
    '--save',
    '',
    '--appendonly',
    'yes',
  ];
  const isReady = (log: string): boolean => log.includes('Ready to accept');
  const { stop } = await launch({ name: 'Redis', program, args, folder, isReady });
  return { port, stop };
}
