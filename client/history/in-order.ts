// Puts what a key's runs and dead letters tell into one timeline, in which each thing stands once.
import type { KeyEvent } from './types';

/** `identity` is the same for each repeat of one answer, where that is known. */
export type Told = KeyEvent & { identity?: string };

/** For events of one millisecond. Those of one place keep the order in which they were told. */
const ORDER: KeyEvent['type'][][] = [
  ['started'],
  ['replaced'],
  ['patched'],
  ['redriven'],
  ['attempt', 'pending', 'settled', 'reconciled', 'wait', 'calling'],
  ['cancelled'],
  ['parked'],
  ['resolved'],
];
/** A run, an attempt and a dead letter each cut an answer's words to a length of their own. */
const COMPARED_LENGTH = 150;

function placeOf({ type }: KeyEvent): number {
  const place = ORDER.findIndex((types) => types.includes(type));
  return place < 0 ? ORDER.length : place;
}

function hasSameWords(first: KeyEvent, second: KeyEvent): boolean {
  return first.note?.slice(0, COMPARED_LENGTH) === second.note?.slice(0, COMPARED_LENGTH);
}

/** A provider sends one answer many times, and a signal, an attempt and a dead letter's audit may each tell of it. */
function isRepeat(told: Told, before: Told[]): boolean {
  if (told.type !== 'settled') return false;
  if (told.identity !== undefined) return before.some(({ identity }) => identity === told.identity);
  // The same error may come again for the next call.
  const since = told.answer === 'failed' ? before.findLastIndex(({ type }) => type === 'attempt') + 1 : 0;
  return before.slice(since).some((earlier) => earlier.type === 'settled' && hasSameWords(earlier, told));
}

/** The key began with its first attempt, where that was inline or in a batch. Two clicks may each have started a run. */
function withOneStart(events: Told[]): Told[] {
  const firstEnd = events.findIndex(({ type }) => ['parked', 'failed', 'recovered', 'cancelled'].includes(type));
  const beginning = firstEnd < 0 ? events : events.slice(0, firstEnd);
  const started = beginning.find(({ type }) => type === 'started');
  const rest = events.filter((event) => event.type !== 'started' || !beginning.includes(event));
  return started ? [{ ...started, at: events[0]?.at ?? started.at }, ...rest] : events;
}

export function inOrder(events: Told[]): KeyEvent[] {
  const sorted = withOneStart(events.toSorted((a, b) => a.at.localeCompare(b.at) || placeOf(a) - placeOf(b)));
  return sorted
    .filter((told, index) => !isRepeat(told, sorted.slice(0, index)))
    .map(({ identity: _identity, ...event }) => event);
}
