// Times and lengths of time. A phone has no tooltip, so the exact time stands beside the relative one.
import { type Child, h } from './dom.js';

const UNITS: [name: Intl.RelativeTimeFormatUnit, short: string, ms: number][] = [
  ['day', 'd', 86_400_000],
  ['hour', 'h', 3_600_000],
  ['minute', 'min', 60_000],
  ['second', 's', 1000],
];
/** Sweden writes dates as ISO 8601 does. */
const EXACT = new Intl.DateTimeFormat('sv-SE', { dateStyle: 'short', timeStyle: 'long' });
const RELATIVE = new Intl.RelativeTimeFormat('en');

export function exactTime(ms: number): string {
  return EXACT.format(ms);
}

function relativeTime(iso: string): string {
  const ms = Date.now() - Date.parse(iso);
  const [unit = 'second', , unitMs = 1000] = UNITS.find(([, , size]) => Math.abs(ms) >= size) ?? [];
  return RELATIVE.format(-Math.round(ms / unitMs), unit);
}

export function when(iso: string): Child {
  return [h('time', { dateTime: iso }, relativeTime(iso)), ' ', h('span', 'exact muted', exactTime(Date.parse(iso)))];
}

export function renewRelativeTimes(): void {
  for (const time of document.querySelectorAll('time'))
    if (time.firstChild) time.firstChild.nodeValue = relativeTime(time.dateTime);
}

export function lengthInWords(ms: number): string {
  const [, unit = 'ms', unitMs = 1] = UNITS.find(([, , size]) => ms >= size) ?? [];
  return `${Math.round((10 * ms) / unitMs) / 10} ${unit}`;
}
