import type { GlobalFlags } from './config';
import { withClient } from './connection';
import { say } from './terminal';

export async function run(flags: GlobalFlags, id: string): Promise<void> {
  await withClient(flags, (client) => client.cancel(id));
  say(`${id} is being cancelled. It will be parked, unless an attempt under way succeeds.`);
}
