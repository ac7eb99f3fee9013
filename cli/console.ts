import { type ConsoleOptions, startConsole } from '../console/server';
import { stopRequested } from '../dev/signals';
import type { GlobalFlags } from './config';
import { withClient } from './connection';
import { say } from './terminal';

export function run(flags: GlobalFlags & Omit<ConsoleOptions, 'client' | 'token'>): Promise<void> {
  const { port, host, readOnly, basePath, userHeader } = flags;
  const stopping = stopRequested();
  return withClient(flags, async (client, { allow }) => {
    const server = await startConsole({ client, port, host, readOnly, allow, basePath, userHeader });
    say(`The console is at ${server.url}`);
    await stopping;
    await server.stop();
  });
}
