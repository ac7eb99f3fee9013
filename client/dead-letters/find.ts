// Lists come from Temporal's visibility store and each workflow's memo: no worker, and no call for each entry.
import { DAY_MS, toMs } from '../../core/policy/duration';
import { onlyFields, refuse } from '../../core/policy/check-settings';
import { currentInputOf } from '../../core/dead-letter/already-applied';
import type { ErrorCodes } from '../../core/format/error-codes';
import type { LetterMemo } from '../../core/format/stored-dead-letter';
import { rawOf } from '../../core/dead-letter/patch';
import { mapConcurrently } from '../map-concurrently';
import { type DeadLetterSummary, readLetter, summaryOf } from './read';
import { freshMemos, letterMemos, type ListedLetter, quoted } from './memos';
import type { TemporalConnection } from '../connection';

/** A `Date`, milliseconds since 1970, an ISO 8601 date, or a duration such as `'2h'` for that long ago. */
export type Moment = Date | number | string;

/** Selects open dead letters. Every field that is given must match. */
export interface DeadLetterFilter {
  operation?: string;
  /** The class name of the latest error. */
  errorType?: string;
  /** An id from `groups`. */
  group?: string;
  reason?: string;
  /** Last failed at or after this. */
  since?: Moment;
  /** Last failed before this. */
  until?: Moment;
  /** Found, in any case, in the input, the key or the error. */
  text?: string;
}

/** Open dead letters with one cause. */
export interface DeadLetterGroup extends ErrorCodes {
  group: string;
  operation: string;
  errorType: string;
  /** With its ids and numbers masked. */
  message: string;
  count: number;
  /** ISO 8601. */
  firstSeen: string;
  lastSeen: string;
}

export type Found = DeadLetterSummary & { pattern: string };

export const FILTER_FIELDS = ['operation', 'errorType', 'group', 'reason', 'since', 'until', 'text'] as const;
export const READS_AT_ONCE = 16;

function momentMs(field: string, moment: Moment): number {
  if (typeof moment === 'string' && !/^\d{4}-\d\d-\d\d/.test(moment)) {
    if (!/[a-z]\s*$/i.test(moment)) refuse(field, moment, "a date such as 2026-03-01, or a duration such as '2h'");
    return Date.now() - toMs(field, moment, { mostMs: 36_500 * DAY_MS });
  }
  const ms = new Date(moment).getTime();
  return Number.isNaN(ms) ? refuse(field, moment, 'a valid date') : ms;
}

function matcher(filter: DeadLetterFilter): (memo: LetterMemo) => boolean {
  // A misspelt field must not widen a bulk change to everything.
  onlyFields('the filter', filter, FILTER_FIELDS);
  const { operation, errorType, group, reason, since, until } = filter;
  const sinceMs = since === undefined ? -Infinity : momentMs('since', since);
  const untilMs = until === undefined ? Infinity : momentMs('until', until);
  const is = (wanted: string | undefined, actual: string): boolean => wanted === undefined || wanted === actual;
  return (memo) =>
    (memo.state === 'parked' || memo.state === 'redriving') &&
    is(operation, memo.operation) &&
    is(errorType, memo.error.type) &&
    is(group, memo.group) &&
    is(reason, memo.reason) &&
    Date.parse(memo.lastFailedAt) >= sinceMs &&
    Date.parse(memo.lastFailedAt) < untilMs;
}

async function* memos(connection: TemporalConnection, filter: DeadLetterFilter): AsyncGenerator<ListedLetter> {
  const matches = matcher(filter);
  // A paused workflow is open, but not "Running".
  const clauses = [`TaskQueue = ${quoted(connection.settings.taskQueue)}`, 'CloseTime IS NULL'];
  // Only a well-formed name goes into the query; any other is matched here.
  if (/^[\w.:-]{1,80}$/.test(filter.operation ?? '')) clauses.push(`WorkflowId STARTS_WITH 'dlq/${filter.operation}/'`);
  // Around a continue-as-new, visibility can show both runs of one id.
  const seen = new Set<string>();
  for await (const listed of freshMemos(connection, letterMemos(connection, clauses))) {
    if (!seen.has(listed.id) && matches(listed.memo)) yield listed;
    seen.add(listed.id);
  }
}

async function holds(connection: TemporalConnection, id: string, memo: LetterMemo, text: string): Promise<boolean> {
  const needles = [text, JSON.stringify(text).slice(1, -1)].map((needle) => needle.toLowerCase());
  const within = (hay = ''): boolean => needles.some((needle) => hay.toLowerCase().includes(needle));
  if ([memo.key, ...Object.values(memo.error).map(String), memo.excerpt].some(within)) return true;
  if (!memo.excerptCut) return false;
  const letter = await readLetter(connection, id);
  return [
    JSON.stringify(currentInputOf(letter)),
    JSON.stringify(letter.original.input),
    rawOf(letter.original)?.toString(),
  ].some(within);
}

export async function* find(connection: TemporalConnection, filter: DeadLetterFilter = {}): AsyncGenerator<Found> {
  const { text } = filter;
  const checked = mapConcurrently(memos(connection, filter), READS_AT_ONCE, async ({ id, memo, paused }) =>
    !text || (await holds(connection, id, memo, text))
      ? { ...summaryOf(id, memo), pattern: memo.pattern, ...(paused && { paused }) }
      : undefined,
  );
  for await (const found of checked) if (found) yield found;
}

export async function groupsOf(entries: AsyncIterable<Found> | Iterable<Found>): Promise<DeadLetterGroup[]> {
  const groups = new Map<string, DeadLetterGroup>();
  for await (const { group, operation, error, pattern, parkedAt, lastFailedAt } of entries) {
    const fresh = {
      group,
      operation,
      errorType: error.type,
      message: pattern,
      status: error.status,
      code: error.code,
      subcode: error.subcode,
      count: 0,
      firstSeen: parkedAt,
      lastSeen: lastFailedAt,
    };
    const entry = groups.get(group) ?? fresh;
    entry.count++;
    if (parkedAt < entry.firstSeen) entry.firstSeen = parkedAt;
    if (lastFailedAt > entry.lastSeen) entry.lastSeen = lastFailedAt;
    groups.set(group, entry);
  }
  return [...groups.values()].sort((a, b) => b.count - a.count || a.group.localeCompare(b.group));
}
