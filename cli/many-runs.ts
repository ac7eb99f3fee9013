import { connectionOf, type DoggedClient } from '../client/client';
import type { LabelFilter } from '../client/connection/label-filter';
import type { OpenRun } from '../client/runs/open-runs';
import type { SteerResult } from '../client/runs/steer';
import { keysToCancel } from '../client/runs/to-cancel';
import { ConfigurationError } from '../core/policy/check-settings';
import { gathered } from '../core/runtime/collections';
import type { GlobalFlags } from './config';
import { withClient } from './connection';
import { EXIT } from './exit';
import { labelFlags } from './label-flags';
import { counted, isAgreed, say } from './terminal';

// Hurries or cancels the open runs that a filter finds, after a count.
export interface ManyRunsFlags extends GlobalFlags, LabelFilter {
  operation?: string;
  key?: string;
  dryRun?: boolean;
  yes?: boolean;
}

/** Resolves to the exit code, or to `undefined` where the command is about the one run with this id. */
export async function steerMany(
  verb: 'Cancel' | 'Retry',
  flags: ManyRunsFlags,
  id: string | undefined,
  steer: (client: DoggedClient, runs: Pick<OpenRun, 'id'>[]) => Promise<SteerResult>,
): Promise<number | undefined> {
  const { operation, key, subject, tenant, dryRun } = flags;
  if ((id === undefined) === ((operation ?? key ?? subject ?? tenant) === undefined))
    throw new ConfigurationError('give an id, or else --operation, --key, --subject or --tenant');
  if (id !== undefined && dryRun) throw new ConfigurationError('--dry-run goes with a filter, such as --operation');
  if (id !== undefined) return undefined;
  return withClient(flags, async (client) => {
    const filter = { operation, key, ...labelFlags(flags) };
    const runs = await (verb === 'Cancel' ? keysToCancel(connectionOf(client), filter) : gathered(client.runs(filter)));
    const what = counted(runs.length, 'open run');
    if (runs.length === 0 || dryRun) {
      say(`Found ${what}. Nothing was changed.`);
      return runs.length === 0 ? EXIT.notFound : EXIT.ok;
    }
    if (!(await isAgreed(`${verb} ${what}?`, flags))) return EXIT.refused;
    const { succeeded, skipped } = await steer(client, runs);
    say(...skipped.map(({ message }) => message), `Told ${succeeded} of ${what}.`);
    return skipped.length === 0 ? EXIT.ok : EXIT.failed;
  });
}
