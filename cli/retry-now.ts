import type { GlobalFlags } from './config';
import { withClient } from './connection';
import { say } from './terminal';

export async function run(flags: GlobalFlags, id: string): Promise<void> {
  await withClient(flags, (client) => client.retryNow(id));
  say(`${id} will stop waiting`);
}
