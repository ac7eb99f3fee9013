// Attempts, errors and differences as lines for people.
import { eventsOfAttempt } from '../client/history/of-attempts';
import type { KeyEvent } from '../client/history/types';
import type { FoundKey } from '../client/subjects/find';
import type { RunStatus } from '../core/format/status';
import type { Difference } from '../core/format/stored/dead-letter';
import type { Pause } from '../core/format/stored/pauses';
import type { Attempt, ErrorRecord } from '../core/format/stored/run';
import { clip } from '../core/format/values/limits';
import { formatMs } from '../core/policy/duration';
import { table } from './terminal';

type AttemptsKnown = Pick<RunStatus, 'attempts' | 'underWaySince' | 'missing'>;

export function relative(iso: string): string {
  const aheadMs = Date.parse(iso) - Date.now();
  const rounded = formatMs(Math.max(1000, Math.round(Math.abs(aheadMs) / 1000) * 1000));
  return aheadMs > 0 ? `in ${rounded}` : `${rounded} ago`;
}

export function errorInWords({ type, message, status, code, subcode, cause }: ErrorRecord): string {
  const codes = [status, code, subcode].filter((part) => part !== undefined).join(', ');
  return `${type}: ${message}${codes && ` [${codes}]`}${cause ? ` ← ${errorInWords(cause)}` : ''}`;
}

export function timeInWords(iso: string): string {
  return `${iso} (${relative(iso)})`;
}

export function resultInWords({ error, outcome }: Pick<Attempt, 'error' | 'outcome'>): string {
  const result = outcome === 'pending' ? 'the provider answers later' : 'succeeded';
  return `${outcome ? `(outcome ${outcome}) ` : ''}${error ? errorInWords(error) : result}`;
}

function attemptRow({ at, type, attempt: made, note = '' }: KeyEvent): string[] {
  if (!made) return [type, at, '', note];
  const { attempt, redrive, inline, free, durationMs } = made;
  const name = `${attempt}${redrive ? ` of redrive ${redrive}` : ''}${inline ? ', inline' : ''}${free ? ', free' : ''}`;
  return [name, at, formatMs(durationMs), resultInWords(made)];
}

/** Newest first, with each later answer on a line of its own. */
export function attemptLines({ attempts, underWaySince, missing }: AttemptsKnown): string[] {
  const events = attempts.flatMap(eventsOfAttempt).filter(({ type }) => type !== 'pending');
  const rows = [
    ...(underWaySince ? [['now', underWaySince, '', 'under way']] : []),
    ...events.toReversed().map(attemptRow),
  ];
  if (rows.length === 0) return [missing ?? 'No attempt has been made.'];
  return [...(missing ? [missing] : []), ...table([['ATTEMPT', 'STARTED', 'TOOK', 'RESULT'], ...rows])];
}

/** The same for a run's status and a key's history. */
export function waitFacts({
  waitingFor,
  pending,
  pause,
}: Pick<RunStatus, 'waitingFor' | 'pending' | 'pause'>): Record<string, string | undefined> {
  return {
    'Waiting for': waitingFor,
    'Pending until': pending && timeInWords(pending.until),
    'Next poll': pending?.nextPollAt && timeInWords(pending.nextPollAt),
    Paused: pause && pauseInWords(pause),
  };
}

export function differenceLines(difference: Difference[] = [], longest = 200): string[] {
  const show = (value: unknown): string => clip(JSON.stringify(value) ?? '(absent)', longest);
  return difference.map(
    ({ path, before, after }) => `  ${path || '(the whole input)'}: ${show(before)} → ${show(after)}`,
  );
}

export function pauseInWords({ operation, tenant, by, note, since, until }: Pause): string {
  const [whom, flag] = tenant === undefined ? ['', ''] : [` for ${tenant}`, ` --tenant ${tenant}`];
  const end = until ? `until ${timeInWords(until)}` : `until "dogged resume ${operation}${flag}"`;
  return `${operation} is paused${whom}${by ? ` by ${by}` : ''} since ${since}, ${end}${note ? `: ${note}` : ''}`;
}

export function subjectLines(keys: FoundKey[]): string[] {
  const rows = keys.map(({ operation, key, state, deadLetterId = '' }) => [operation, key, state, deadLetterId]);
  return table([['OPERATION', 'KEY', 'STATE', 'DEAD LETTER'], ...rows]);
}
