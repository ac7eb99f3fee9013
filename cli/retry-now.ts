import { withClient } from './connection';
import { type ManyRunsFlags, steerMany } from './many-runs';
import { say } from './terminal';

export async function run(flags: ManyRunsFlags, id?: string): Promise<number | void> {
  const code = await steerMany('Retry', flags, id, (client, runs) => client.retryAll(runs));
  if (id === undefined) return code;
  await withClient(flags, (client) => client.retryNow(id));
  say(`${id} will stop waiting`);
}
