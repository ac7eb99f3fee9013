import type { LetterMemo } from '../../core/format/stored/dead-letter';
import { clip } from '../../core/format/values/limits';
import { onlyFields, refuse } from '../../core/policy/check-settings';
import { DAY_MS, toMs } from '../../core/policy/duration';
import { LABEL_FIELDS, type LabelFilter, labelMatcherOf } from '../connection/label-filter';

/** A `Date`, milliseconds since 1970, an ISO 8601 date, or a duration such as `'2h'` for that long ago. */
export type Moment = Date | number | string;

/**
 * Selects open dead letters. Every field that is given must match.
 *
 * @example
 * await client.deadLetters.groups({ operation: 'charge', since: '2h', text: 'EUR' });
 */
export interface DeadLetterFilter extends LabelFilter {
  /** @default any */
  operation?: string;
  /**
   * The class name of the latest error.
   *
   * @default any
   */
  errorType?: string;
  /**
   * An id from `groups`.
   *
   * @default any
   */
  group?: string;
  /** @default any */
  reason?: string;
  /**
   * Last failed at or after this.
   *
   * @default any time
   */
  since?: Moment;
  /**
   * Last failed before this.
   *
   * @default any time
   */
  until?: Moment;
  /**
   * Found, in any case, in the input, the key or the error.
   *
   * @default any
   */
  text?: string;
  /**
   * Whether it has a call in doubt or pending.
   *
   * @default either
   */
  inDoubt?: boolean;
}

export const FILTER_FIELDS = [
  'operation',
  'errorType',
  'group',
  'reason',
  'since',
  'until',
  'text',
  'inDoubt',
  ...LABEL_FIELDS,
] as const;

export interface Matcher {
  /** The caller looks for it, since that may take more than a memo. */
  text?: string;
  /** An older memo does not say whether it is in doubt. It is taken to be, until its dead letter has been read. */
  asksOfDoubt: boolean;
  /** For the visibility query. */
  clauses: string[];
  matches(memo: LetterMemo): boolean;
  /** All but the times. */
  matchesCause(memo: Pick<LetterMemo, 'operation' | 'error' | 'group' | 'reason' | 'inDoubt' | 'labels'>): boolean;
  /** Whether every moment from the one to the other matches. */
  coversTimes(first: string, last: string): boolean;
}

export function momentMs(field: string, moment: Moment): number {
  if (typeof moment === 'string' && !/^\d{4}-\d\d-\d\d/.test(moment)) {
    if (!/[a-z]\s*$/i.test(moment)) refuse(field, moment, "a date such as 2026-03-01, or a duration such as '2h'");
    return Date.now() - toMs(field, moment, { mostMs: 36_500 * DAY_MS });
  }
  const ms = new Date(moment).getTime();
  return Number.isNaN(ms) ? refuse(field, moment, 'a valid date') : ms;
}

export function filterInWords(filter: DeadLetterFilter): Record<string, string> {
  const inWords = (field: keyof DeadLetterFilter, value: unknown = filter[field]): string =>
    (field === 'since' || field === 'until') && typeof value !== 'string'
      ? String(new Date(value as Date | number).toJSON())
      : clip(String(value), 200);
  return Object.fromEntries(
    FILTER_FIELDS.filter((field) => filter[field] !== undefined).map((field) => [field, inWords(field)]),
  );
}

export function matcherOf(filter: DeadLetterFilter): Matcher {
  // A misspelt field must not widen a bulk change to everything.
  onlyFields('the filter', filter, FILTER_FIELDS);
  const { operation, errorType, group, reason, since, until, text, inDoubt } = filter;
  if (inDoubt !== undefined && typeof inDoubt !== 'boolean') refuse('inDoubt', inDoubt, 'true or false');
  const sinceMs = since === undefined ? -Infinity : momentMs('since', since);
  const untilMs = until === undefined ? Infinity : momentMs('until', until);
  const is = (wanted: string | undefined, actual: string): boolean => wanted === undefined || wanted === actual;
  const { clauses, hasLabels } = labelMatcherOf(filter);
  const matcher: Matcher = {
    text,
    clauses,
    asksOfDoubt: inDoubt !== undefined,
    matchesCause: (memo) =>
      is(operation, memo.operation) &&
      is(errorType, memo.error.type) &&
      is(group, memo.group) &&
      is(reason, memo.reason) &&
      hasLabels(memo.labels) &&
      (inDoubt === undefined || inDoubt === (memo.inDoubt ?? true)),
    coversTimes: (first, last) => Date.parse(first) >= sinceMs && Date.parse(last) < untilMs,
    matches: (memo) =>
      (memo.state === 'parked' || memo.state === 'redriving') &&
      matcher.matchesCause(memo) &&
      matcher.coversTimes(memo.lastFailedAt, memo.lastFailedAt),
  };
  return matcher;
}
