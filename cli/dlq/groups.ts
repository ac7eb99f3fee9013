import { withClient } from '../connection';
import { say, sayJson, table } from '../terminal';
import { errorInWords, relative } from '../words';
import { type FilterFlags, filterOf } from './selection';

export async function run(flags: FilterFlags): Promise<void> {
  const groups = await withClient(flags, (client) => client.deadLetters.groups(filterOf(flags)));
  if (flags.json) return sayJson(groups);
  if (groups.length === 0) return say('No open dead letters match.');
  const rows = groups.map(({ group, count, inDoubt, operation, firstSeen, lastSeen, errorType, ...error }) => [
    group,
    inDoubt > 0 ? `${count} (${inDoubt} in doubt)` : count,
    operation,
    relative(firstSeen),
    relative(lastSeen),
    errorInWords({ type: errorType, ...error }),
  ]);
  for (const line of table([['GROUP', 'COUNT', 'OPERATION', 'FIRST SEEN', 'LAST SEEN', 'CAUSE'], ...rows])) say(line);
}
