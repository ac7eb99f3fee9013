import type { CancelOptions } from '../client/runs/steer';
import { withClient } from './connection';
import { auditOf } from './dlq/selection';
import { type ManyRunsFlags, steerMany } from './many-runs';
import { say } from './terminal';

export async function run(flags: ManyRunsFlags & CancelOptions, id?: string): Promise<number | void> {
  const options = { ...auditOf(flags), discard: flags.discard };
  const code = await steerMany('Cancel', flags, id, (client, runs) => client.cancelAll(runs, options));
  if (id === undefined) return code;
  await withClient(flags, (client) => client.cancel(id, options));
  say(
    `${id} is being cancelled. It will be ${flags.discard ? 'discarded' : 'parked'}, unless an attempt under way succeeds.`,
  );
}
