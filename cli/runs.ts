import { connectionOf } from '../client/client';
import type { LabelFilter } from '../client/connection/label-filter';
import { READS_AT_ONCE } from '../client/dead-letters/find';
import { isStillOpen, rowOf, type RunRow } from '../client/runs/run-rows';
import { clip } from '../core/format/values/limits';
import { wholeNumber } from '../core/policy/check-settings';
import { eachAtMost } from '../core/runtime/timers';
import { gathered } from '../core/runtime/collections';
import type { GlobalFlags } from './config';
import { withClient } from './connection';
import { labelFlags } from './label-flags';
import { complain, say, sayJson, table } from './terminal';
import { relative } from './words';

function cellsOf(row: RunRow): (string | number)[] {
  const { id, state, pause, startedAt, attempts, isWorkflow, underWaySince, nextAttemptAt, waitingFor = '' } = row;
  const next = nextAttemptAt ? relative(nextAttemptAt) : waitingFor;
  return [
    id,
    pause ? `${state}, paused` : state,
    relative(startedAt),
    isWorkflow ? 'a workflow' : attempts,
    underWaySince ? 'under way' : next,
    clip(row.missing ?? row.lastError ?? '', 100),
  ];
}

export function run(
  flags: GlobalFlags & LabelFilter & { operation?: string; key?: string; limit: number },
): Promise<void> {
  const limit = wholeNumber('--limit', flags.limit, 1, Number.MAX_SAFE_INTEGER);
  return withClient(flags, async (client) => {
    const runs = await gathered(
      client.runs({ operation: flags.operation, key: flags.key, ...labelFlags(flags) }),
      limit + 1,
    );
    if (runs.length > limit) complain(`These are the newest ${limit}; --limit gives more.`);
    const listed = await eachAtMost(READS_AT_ONCE, runs.slice(0, limit), (each) => rowOf(connectionOf(client), each));
    const rows = listed.filter(isStillOpen);
    if (flags.json) return sayJson(rows);
    if (rows.length === 0) return say('No open runs match.');
    const lines = rows.map(cellsOf);
    for (const line of table([['ID', 'STATE', 'STARTED', 'ATTEMPTS', 'NEXT ATTEMPT', 'LAST ERROR'], ...lines]))
      say(line);
  });
}
