// Attempts, errors and differences as lines for people.
import type { Difference } from '../core/format/stored/dead-letter';
import type { Pause } from '../core/format/stored/pauses';
import type { Attempt, ErrorRecord } from '../core/format/stored/run';
import { clip } from '../core/format/values/limits';
import { formatMs } from '../core/policy/duration';
import { table } from './terminal';

export function relative(iso: string): string {
  const aheadMs = Date.parse(iso) - Date.now();
  const rounded = formatMs(Math.max(1000, Math.round(Math.abs(aheadMs) / 1000) * 1000));
  return aheadMs > 0 ? `in ${rounded}` : `${rounded} ago`;
}

export function errorInWords({ type, message, status, code, subcode, cause }: ErrorRecord): string {
  const codes = [status, code, subcode].filter((part) => part !== undefined).join(', ');
  return `${type}: ${message}${codes && ` [${codes}]`}${cause ? ` ← ${errorInWords(cause)}` : ''}`;
}

export function resultInWords({ error, outcome }: Pick<Attempt, 'error' | 'outcome'>): string {
  const result = outcome === 'pending' ? 'the provider answers later' : 'succeeded';
  return `${outcome ? `(outcome ${outcome}) ` : ''}${error ? errorInWords(error) : result}`;
}

/** Newest first. */
export function attemptLines(attempts: Attempt[]): string[] {
  if (attempts.length === 0) return ['No attempt has been made.'];
  const rows = attempts
    .toReversed()
    .map(({ attempt, redrive, inline, free, startedAt, durationMs, error, outcome }) => [
      `${attempt}${redrive ? ` of redrive ${redrive}` : ''}${inline ? ', inline' : ''}${free ? ', free' : ''}`,
      startedAt,
      formatMs(durationMs),
      resultInWords({ error, outcome }),
    ]);
  return table([['ATTEMPT', 'STARTED', 'TOOK', 'RESULT'], ...rows]);
}

export function differenceLines(difference: Difference[] = []): string[] {
  const show = (value: unknown): string => clip(JSON.stringify(value) ?? '(absent)', 200);
  return difference.map(
    ({ path, before, after }) => `  ${path || '(the whole input)'}: ${show(before)} → ${show(after)}`,
  );
}

export function pauseInWords({ operation, by, note, since, until }: Pause): string {
  const end = until ? `until ${until} (${relative(until)})` : `until "dogged resume ${operation}"`;
  return `${operation} is paused${by ? ` by ${by}` : ''} since ${since}, ${end}${note ? `: ${note}` : ''}`;
}
