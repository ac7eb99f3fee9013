import { refuse } from './check-settings';

/**
 * Milliseconds, or text such as `'250ms'`, `'2s'`, `'5 min'`, `'1h 30m'` or `'PT15S'`.
 *
 * @example
 * const durations: Duration[] = [250, '2s', '5 min', '1h 30m', 'PT15S'];
 */
export type Duration = number | string;

const SECOND_MS = 1000;
const MINUTE_MS = 60 * SECOND_MS;
const HOUR_MS = 60 * MINUTE_MS;
export const DAY_MS = 24 * HOUR_MS;
export const LONGEST_WAIT_MS = 30 * DAY_MS;

const UNITS: [RegExp, number][] = [
  [/^(ms|msecs?|millis|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, SECOND_MS],
  [/^(m|mins?|minutes?)$/, MINUTE_MS],
  [/^(h|hrs?|hours?)$/, HOUR_MS],
  [/^(d|days?)$/, DAY_MS],
  [/^(w|weeks?)$/, 7 * DAY_MS],
];
const PART = /(\d+(?:\.\d+)?|\.\d+)\s*([a-z]+)\s*/gy;
const ISO = /^p(\d+d)?(?:t(?=\d)((?:\d+h)?(?:\d+m)?(?:\d+(?:\.\d+)?s)?))?$/;

const BARE_NUMBER = /^\s*\d+(\.\d+)?\s*$/;

function fromText(given: string): number {
  let text = given.trim().toLowerCase();
  if (BARE_NUMBER.test(text)) return Number(text);
  const iso = ISO.exec(text);
  if (iso) text = iso.slice(1, 3).join('');
  let totalMs = 0;
  let read = 0;
  for (const [part, amount, unit = ''] of text.matchAll(PART)) {
    totalMs += Number(amount) * (UNITS.find(([pattern]) => pattern.test(unit))?.[1] ?? NaN);
    read += part.length;
  }
  return read > 0 && read === text.length ? Math.round(totalMs * 1000) / 1000 : NaN;
}

/** Reads a duration as milliseconds, or refuses it under the name `field`. */
export function toMs(field: string, value: unknown, { leastMs = 0, mostMs = LONGEST_WAIT_MS } = {}): number {
  const ms = typeof value === 'string' ? fromText(value) : value;
  if (typeof ms !== 'number' || Number.isNaN(ms)) {
    return refuse(field, value, "a duration: milliseconds, or text such as '250ms', '2s', '5 min' or 'PT15S'");
  }
  if (ms < leastMs) refuse(field, value, `${formatMs(leastMs)} or more`);
  if (ms > mostMs) refuse(field, value, `at most ${formatMs(mostMs)}`);
  return ms;
}

/** For a duration that a person has typed, who hardly means milliseconds by a bare number. */
export function withItsUnit(field: string, text: string): string {
  if (BARE_NUMBER.test(text) && Number(text) > 0)
    refuse(field, text, `a duration with its unit, such as ${Number(text)}s, ${Number(text)}m or ${Number(text)}h`);
  return text;
}

/** Writes a duration in its two largest units: `250 ms`, `1.5 s`, `3 min 45 s`. */
export function formatMs(ms: number): string {
  if (ms < SECOND_MS) return `${Math.round(ms)} ms`;
  const pair = (bigMs: number, big: string, smallMs: number, small: string): string => {
    const rest = Math.floor((ms % bigMs) / smallMs);
    return `${Math.floor(ms / bigMs)} ${big}${rest ? ` ${rest} ${small}` : ''}`;
  };
  if (ms >= DAY_MS) return pair(DAY_MS, 'd', HOUR_MS, 'h');
  if (ms >= HOUR_MS) return pair(HOUR_MS, 'h', MINUTE_MS, 'min');
  if (ms >= MINUTE_MS) return pair(MINUTE_MS, 'min', SECOND_MS, 's');
  return `${Math.round(ms / 10) / 100} s`;
}
