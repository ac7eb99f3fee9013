import { connectionOf } from '../client/client';
import { describe } from '../client/runs/runs';
import type { CancelOptions } from '../client/runs/steer';
import { isUsersWorkflow } from '../client/runs/users-workflows';
import { withClient } from './connection';
import { auditOf } from './dlq/selection';
import { type ManyRunsFlags, steerMany } from './many-runs';
import { say } from './terminal';

export async function run(flags: ManyRunsFlags & CancelOptions, id?: string): Promise<number | void> {
  const options = { ...auditOf(flags), discard: flags.discard };
  const code = await steerMany('Cancel', flags, id, (client, runs) => client.cancelAll(runs, options));
  if (id === undefined) return code;
  const isWorkflow = await withClient(flags, async (client) => {
    await client.cancel(id, options);
    const run = await describe(connectionOf(client), id);
    return run && isUsersWorkflow(connectionOf(client), run);
  });
  const next = isWorkflow
    ? 'A saga undoes the steps that have taken effect.'
    : `It will be ${flags.discard ? 'discarded' : 'parked'}, unless an attempt under way succeeds.`;
  say(`${id} is being cancelled. ${next}`);
}
