import { connectionOf } from '../client/client';
import { READS_AT_ONCE } from '../client/dead-letters/find';
import { rowOf } from '../client/runs/run-rows';
import { clip } from '../core/format/values/limits';
import { wholeNumber } from '../core/policy/check-settings';
import { eachAtMost } from '../core/runtime/timers';
import { gathered } from '../core/runtime/collections';
import type { GlobalFlags } from './config';
import { withClient } from './connection';
import { complain, say, sayJson, table } from './terminal';
import { relative } from './words';

export function run(flags: GlobalFlags & { operation?: string; key?: string; limit: number }): Promise<void> {
  const limit = wholeNumber('--limit', flags.limit, 1, Number.MAX_SAFE_INTEGER);
  return withClient(flags, async (client) => {
    const runs = await gathered(client.runs({ operation: flags.operation, key: flags.key }), limit + 1);
    if (runs.length > limit) complain(`These are the newest ${limit}; --limit gives more.`);
    const rows = await eachAtMost(READS_AT_ONCE, runs.slice(0, limit), (each) => rowOf(connectionOf(client), each));
    if (flags.json) return sayJson(rows);
    if (rows.length === 0) return say('No open runs match.');
    const lines = rows.map(({ id, state, startedAt, attempts, nextAttemptAt, waitingFor, lastError = '' }) => [
      id,
      state,
      relative(startedAt),
      attempts,
      nextAttemptAt ? relative(nextAttemptAt) : (waitingFor ?? ''),
      clip(lastError, 100),
    ]);
    for (const line of table([['ID', 'STATE', 'STARTED', 'ATTEMPTS', 'NEXT ATTEMPT', 'LAST ERROR'], ...lines]))
      say(line);
  });
}
