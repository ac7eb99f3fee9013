// Puts what a key's runs and dead letters tell into one timeline, in which each thing stands once.
import type { KeyEvent } from './types';

/** `identity` is the same for each repeat of one answer, where that is known. */
export type Told = KeyEvent & { identity?: string };

/** For events of one millisecond. Those of one place keep the order in which they were told. */
const ORDER: KeyEvent['type'][][] = [
  ['started'],
  ['replaced'],
  ['patched'],
  ['redriven', 'resolved'],
  ['attempt', 'pending', 'reconciled', 'wait', 'calling'],
  ['cancelled'],
  ['parked'],
];
/** A run, an attempt and a dead letter each cut an answer's words to a length of their own. */
const COMPARED_LENGTH = 150;

function placeOf({ type, answer }: KeyEvent): number {
  // The answer that resolves a dead letter comes just before that.
  const among = type === 'settled' ? (answer === 'succeeded' ? 'patched' : 'attempt') : type;
  const place = ORDER.findIndex((types) => types.includes(among));
  return place < 0 ? ORDER.length : place;
}

/** A provider sends one answer many times, and a run, its attempt and its dead letter may each tell of it. */
function withoutRepeats(events: Told[]): KeyEvent[] {
  const identities = new Set<string>();
  let heard: Told[] = [];
  const isRepeat = ({ identity, note = '' }: Told): boolean =>
    identity === undefined
      ? heard.some((each) => each.note?.slice(0, COMPARED_LENGTH) === note.slice(0, COMPARED_LENGTH))
      : identities.has(identity);
  return events.flatMap((told) => {
    const { identity, ...event } = told;
    // The same error may come again for the next call.
    if (event.type === 'attempt') heard = heard.filter(({ answer }) => answer === 'succeeded');
    if (event.type !== 'settled') return event;
    const isNews = !isRepeat(told);
    heard.push(told);
    if (identity !== undefined) identities.add(identity);
    return isNews ? event : [];
  });
}

export function inOrder(events: Told[]): KeyEvent[] {
  return withoutRepeats(events.toSorted((a, b) => a.at.localeCompare(b.at) || placeOf(a) - placeOf(b)));
}
