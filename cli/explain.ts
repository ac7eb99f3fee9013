import { formatMs } from '../core/policy/duration';
import { type Policy, readPolicy, type RetryPolicy, SCHEDULE_FIELDS } from '../core/policy/policy';
import { plannedRangesMs } from '../core/policy/waits';
import { inWords } from '../core/policy/policy-in-words';
import { type GlobalFlags, loadConfig, operationNamed } from './config';
import { bar, counted, say, sayJson, table } from './terminal';

interface Row {
  attempt: number;
  leastMs: number;
  mostMs: number;
  totalLeastMs: number;
  totalMostMs: number;
}

const MOST_ROWS = 30;
const MOST_COUNTED = 1_000_000;

/** The first waits, and the last. */
function rowsOf(policy: Policy): Row[] {
  const rows: Row[] = [];
  let [attempt, totalLeastMs, totalMostMs] = [0, 0, 0];
  for (const [leastMs, mostMs] of plannedRangesMs(policy)) {
    totalLeastMs += leastMs;
    totalMostMs += mostMs;
    rows[Math.min(attempt, MOST_ROWS)] = { attempt: ++attempt, leastMs, mostMs, totalLeastMs, totalMostMs };
    if (attempt === MOST_COUNTED) break;
  }
  return rows;
}

function range(leastMs: number, mostMs: number): string {
  return leastMs === mostMs ? formatMs(mostMs) : `${formatMs(leastMs)} to ${formatMs(mostMs)}`;
}

export async function run(flags: GlobalFlags & RetryPolicy, name?: string): Promise<void> {
  const operation = name === undefined ? undefined : operationNamed(await loadConfig(flags), name);
  const given = Object.fromEntries(
    SCHEDULE_FIELDS.filter((field) => field in flags).map((field) => [field, flags[field]]),
  );
  const policy = readPolicy({ ...operation?.definition.retry, ...given });
  const rows = rowsOf(policy);
  const { attempt: waits = 0, totalLeastMs = 0, totalMostMs = 0 } = rows.at(-1) ?? {};
  if (flags.json)
    return sayJson({ policy: inWords(policy), waits: rows, survivesMs: { least: totalLeastMs, most: totalMostMs } });

  const lines = rows.flatMap((row, index) => [
    ...(row.attempt > index + 1 ? [['…']] : []),
    [
      row.attempt,
      formatMs(row.mostMs),
      range(row.leastMs, row.mostMs),
      range(row.totalLeastMs, row.totalMostMs),
      bar(row.totalMostMs / (totalMostMs || 1), 24),
    ],
  ]);
  say(`${name ? `${name}: ` : ''}${inWords(policy)}`, '');
  if (waits > 0) say(...table([['AFTER ATTEMPT', 'WAIT', 'RANGE', 'TOTAL', ''], ...lines]), '');
  const luck = totalLeastMs === totalMostMs ? '' : `, and is sure to survive one of ${formatMs(totalLeastMs)}`;
  say(
    waits === 0
      ? 'It makes no second attempt, so it survives no outage.'
      : `It survives an outage of up to ${formatMs(totalMostMs)}${luck}.`,
  );
  if (waits === MOST_COUNTED) say(`Only the first ${counted(waits, 'wait')} are counted.`);
  const { maxElapsedMs } = policy.schedule;
  if (operation?.breaker)
    say(
      `Once its breaker opens it spends no attempts, and waits ${maxElapsedMs ? `up to ${formatMs(maxElapsedMs)}` : 'for as long as it takes'}.`,
    );
}
