import { clip } from '../../core/format/values/limits';
import { withClient } from '../connection';
import { say, sayJson, table } from '../terminal';
import { errorInWords, relative } from '../words';
import { type FilterFlags, listed } from './selection';

export async function run(flags: FilterFlags): Promise<void> {
  const entries = await withClient(flags, (client) => listed(client, flags));
  if (flags.json) return sayJson(entries);
  if (entries.length === 0) return say('No open dead letters match.');
  const rows = entries.map(({ id, state, reason, inDoubt, lastFailedAt, error }) => [
    id,
    state,
    inDoubt ? `${reason}, in doubt` : reason,
    relative(lastFailedAt),
    clip(errorInWords(error), 100),
  ]);
  for (const line of table([['ID', 'STATE', 'REASON', 'LAST FAILED', 'ERROR'], ...rows])) say(line);
}
