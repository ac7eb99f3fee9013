// The state of each event of a shared dead letter, as one character. An open event's is the letter of its cause: small
// while it is parked, and capital while it is being redriven.
import type { DeadLetterState } from './dead-letter';

export const MARKS = { resolved: '+', discarded: '-', separated: '>' } as const;
export const MOST_CAUSES = 12;

const FIRST_CAUSE = 'a'.charCodeAt(0);

export function parkedMark(cause: number): string {
  return String.fromCharCode(FIRST_CAUSE + cause);
}

/** `undefined` for an event that is not open here. */
export function causeOfMark(mark: string): number | undefined {
  return /[a-z]/i.test(mark) ? mark.toLowerCase().charCodeAt(0) - FIRST_CAUSE : undefined;
}

/** `'separated'`: it has a recovery workflow of its own by now, under the same id. */
export function stateOfMark(mark: string): DeadLetterState | 'separated' {
  if (causeOfMark(mark) !== undefined) return mark === mark.toLowerCase() ? 'parked' : 'redriving';
  if (mark === MARKS.separated) return 'separated';
  return mark === MARKS.resolved ? 'resolved' : 'discarded';
}

/** `aaaa+b` is written `a4+b`. */
export function writeMarks(marks: readonly string[]): string {
  return marks.join('').replace(/(.)\1+/g, (run, mark: string) => `${mark}${run.length}`);
}

export function runsOfMarks(text: string): { mark: string; count: number }[] {
  return [...text.matchAll(/(\D)(\d*)/g)].map(([, mark = '', count]) => ({ mark, count: Number(count || 1) }));
}

export function readMarks(text: string): string[] {
  return runsOfMarks(text).flatMap(({ mark, count }) => new Array<string>(count).fill(mark));
}

// No key gives an id of these forms: one that ends in a digest has only letters, digits and "_ . : -" before it.
const EVENT_ID = /^(dlq\/[^/]+\/@)(\d{1,6})(~[0-9a-f]{32})$/;

export function sharedIdOf(operation: string, digest: string): string {
  return `dlq/${operation}/@~${digest}`;
}

export function eventIdOf(sharedId: string, index: number): string {
  return sharedId.replace('/@~', `/@${index}~`);
}

/** Where the dead letter with this id was first kept, if that was in a shared workflow. */
export function placeOfEvent(id: string): { sharedId: string; index: number } | undefined {
  const [, start, index, end] = EVENT_ID.exec(id) ?? [];
  return index === undefined ? undefined : { sharedId: `${start}${end}`, index: Number(index) };
}
