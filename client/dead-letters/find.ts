// Lists come from Temporal's visibility store and each workflow's memo: no worker, and no call for each entry.
import { currentInputOf } from '../../core/dead-letter/already-applied';
import { rawOf } from '../../core/dead-letter/patch';
import { memoOf } from '../../core/life/letter-parts';
import type { ErrorCodes } from '../../core/format/errors/error-codes';
import type { Letter, LetterMemo } from '../../core/format/stored/dead-letter';
import type { SharedMemo } from '../../core/format/stored/shared';
import { causeOfMark, eventIdOf, runsOfMarks, stateOfMark } from '../../core/format/stored/shared-marks';
import { isName } from '../../core/operation/operation';
import { mapConcurrently } from '../../core/runtime/collections';
import type { TemporalConnection } from '../connection/connection';
import { idStartsWith, onOwnQueue } from '../connection/visibility';
import { type DeadLetterFilter, type Matcher, matcherOf } from './filter';
import { freshMemos, isShared, letterMemos, type ListedLetter, type ListedWith } from './memos';
import { type DeadLetterSummary, readLetter, summaryOf } from './read';
import { readShared } from './shared';

/**
 * Open dead letters with one cause.
 *
 * @example
 * for (const { count, message } of await client.deadLetters.groups()) console.log(count, message);
 */
export interface DeadLetterGroup extends ErrorCodes {
  group: string;
  operation: string;
  errorType: string;
  /** With its ids and numbers masked. */
  message: string;
  count: number;
  /** How many of them have a call in doubt or pending. */
  inDoubt: number;
  /** ISO 8601. */
  firstSeen: string;
  lastSeen: string;
}

export type Found = DeadLetterSummary & { pattern: string };

/** One dead letter, or those of one cause in a shared workflow, as far as its memo tells of them. */
export interface Counted extends Omit<Found, 'key'> {
  count: number;
  /** Reads each of them. */
  each(): Promise<Found[]>;
}

export const READS_AT_ONCE = 16;
/** Fewer than are kept once read, since a bulk change reads each again. */
const SHARED_READ_AHEAD = 4;

function holds(text: string, hays: (string | undefined)[]): boolean {
  const needles = [text, JSON.stringify(text).slice(1, -1)].map((needle) => needle.toLowerCase());
  return hays.some((hay = '') => needles.some((needle) => hay.toLowerCase().includes(needle)));
}

function wordsOfMemo({ key, error, excerpt }: LetterMemo): string[] {
  return [key, ...Object.values(error).flatMap((part) => (part === undefined ? [] : String(part))), excerpt];
}

function wordsOfInput(letter: Letter): (string | undefined)[] {
  return [
    JSON.stringify(currentInputOf(letter)),
    JSON.stringify(letter.original.input),
    rawOf(letter.original)?.toString(),
  ];
}

function foundOf(id: string, memo: LetterMemo, paused: boolean): Found {
  return { pattern: memo.pattern, ...summaryOf(id, memo), ...(paused && { paused }) };
}

function asOne(found: Found): Counted {
  return { count: 1, each: async () => [found], ...found };
}

async function ofSingle(
  connection: TemporalConnection,
  { id, memo, paused }: ListedWith<LetterMemo>,
  matcher: Matcher,
): Promise<Counted[]> {
  const { text } = matcher;
  if (!matcher.matches(memo)) return [];
  const hasText =
    !text ||
    holds(text, wordsOfMemo(memo)) ||
    (memo.excerptCut && holds(text, wordsOfInput(await readLetter(connection, id))));
  return hasText ? [asOne(foundOf(id, memo, paused))] : [];
}

/** The events of a shared workflow that match, as they stand now. */
async function eventsOf(
  connection: TemporalConnection,
  { id, paused }: ListedLetter,
  matcher: Matcher,
  wanted: (mark: string) => boolean,
): Promise<Found[]> {
  const shared = await readShared(connection, id);
  return (shared?.marks ?? []).flatMap((mark, index) => {
    const letter = wanted(mark) ? shared?.letterAt(index) : undefined;
    const memo = letter && memoOf(letter);
    if (!letter || !memo || !matcher.matches(memo)) return [];
    const { text } = matcher;
    return !text || holds(text, [...wordsOfMemo(memo), ...wordsOfInput(letter)])
      ? foundOf(eventIdOf(id, index), memo, paused)
      : [];
  });
}

async function ofShared(
  connection: TemporalConnection,
  listed: ListedWith<SharedMemo>,
  matcher: Matcher,
): Promise<Counted[]> {
  const { operation, marks, causes } = listed.memo;
  const counts = new Map<string, number>();
  for (const { mark, count } of runsOfMarks(marks)) counts.set(mark, (counts.get(mark) ?? 0) + count);
  const counted: Counted[] = [];
  for (const [mark, count] of counts) {
    const cause = causes[causeOfMark(mark) ?? -1];
    const standings = cause?.inDoubt === undefined ? [true, false] : [cause.inDoubt];
    if (!cause || !standings.some((inDoubt) => matcher.matchesCause({ ...cause, operation, inDoubt }))) continue;
    const each = (): Promise<Found[]> => eventsOf(connection, listed, matcher, (other) => other === mark);
    const state = stateOfMark(mark) as Found['state'];
    // The memo settles it unless a search, a time among these events' own, or a doubt that it does not tell of needs each read.
    if (
      !matcher.text &&
      !(matcher.asksOfDoubt && standings.length > 1) &&
      matcher.coversTimes(cause.parkedAt, cause.lastFailedAt)
    ) {
      counted.push({
        ...cause,
        id: `${listed.id} ${mark}`,
        operation,
        state,
        version: `${count} ${cause.lastFailedAt}`,
        count,
        each,
      });
    } else counted.push(...(await each()).map(asOne));
  }
  return counted;
}

export async function* findCounted(connection: TemporalConnection, filter: DeadLetterFilter): AsyncGenerator<Counted> {
  const matcher = matcherOf(filter);
  // A paused workflow is open, but not "Running".
  const clauses = [onOwnQueue(connection), 'CloseTime IS NULL', ...matcher.clauses];
  // Only a well-formed name goes into the query; any other is matched here.
  if (isName(filter.operation)) clauses.push(idStartsWith(`dlq/${filter.operation}/`));
  // Around a continue-as-new, visibility can show both runs of one id.
  const seen = new Set<string>();
  const listed = freshMemos(connection, letterMemos(connection, clauses), matcher.asksOfDoubt);
  const read = async (entry: ListedLetter): Promise<Counted[]> => {
    if (seen.has(entry.id)) return [];
    seen.add(entry.id);
    const { memo } = entry;
    return isShared(memo)
      ? ofShared(connection, { ...entry, memo }, matcher)
      : ofSingle(connection, { ...entry, memo }, matcher);
  };
  for await (const counted of mapConcurrently(listed, READS_AT_ONCE, read)) yield* counted;
}

/** Cancelled entries from a list whose filter named that reason. A bulk redrive takes those, and no other cancelled ones. */
export const askedForByReason = new WeakSet<DeadLetterSummary>();

/** The first so many of what a filter has found. They are read as they are asked for, since there may be millions. */
export async function* entriesOf(
  counted: AsyncIterable<Counted> | Iterable<Counted>,
  filter: DeadLetterFilter,
  limit = Infinity,
): AsyncGenerator<DeadLetterSummary> {
  let given = 0;
  for await (const found of mapConcurrently(counted, SHARED_READ_AHEAD, ({ each }) => each())) {
    for (const { pattern: _pattern, ...summary } of found) {
      if (filter.reason === 'cancelled') askedForByReason.add(summary);
      yield summary;
      given += 1;
      if (given >= limit) return;
    }
  }
}

export function find(connection: TemporalConnection, filter: DeadLetterFilter): AsyncGenerator<DeadLetterSummary> {
  return entriesOf(findCounted(connection, filter), filter);
}

export async function groupsOf(entries: AsyncIterable<Counted> | Iterable<Counted>): Promise<DeadLetterGroup[]> {
  const groups = new Map<string, DeadLetterGroup>();
  for await (const { group, operation, error, pattern, parkedAt, lastFailedAt, count, inDoubt } of entries) {
    const { type: errorType, status, code, subcode } = error;
    const entry = groups.get(group) ?? {
      group,
      operation,
      errorType,
      message: pattern,
      status,
      code,
      subcode,
      count: 0,
      inDoubt: 0,
      firstSeen: parkedAt,
      lastSeen: lastFailedAt,
    };
    entry.count += count;
    if (inDoubt) entry.inDoubt += count;
    if (parkedAt < entry.firstSeen) entry.firstSeen = parkedAt;
    if (lastFailedAt > entry.lastSeen) entry.lastSeen = lastFailedAt;
    groups.set(group, entry);
  }
  return [...groups.values()].sort((a, b) => b.count - a.count || a.group.localeCompare(b.group));
}
