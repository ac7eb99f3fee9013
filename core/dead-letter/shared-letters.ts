// The dead letters of one shared workflow, to and from how they are stored.
import type { Packed } from '../format/stored/batch';
import type { Letter } from '../format/stored/dead-letter';
import type { PlannedEvent, Shared, SharedCause, SharedLetters } from '../format/stored/shared';
import { pack, unpack } from '../runtime/pack';
import { hasDoubt, memoOf } from '../life/letter-parts';

/** With a request beside them, they must fit the argument of a continue-as-new. */
export const SHARED_BYTES = 800 * 1024;

/** Events that fail alike have one stack, and it would be most of each letter. */
export function packLetters(letters: Letter[]): Packed<SharedLetters> {
  const places = new Map<string, number>();
  const stored = letters.map((letter) => {
    const { stack } = letter.error;
    if (stack === undefined) return letter;
    if (!places.has(stack)) places.set(stack, places.size);
    return { ...letter, error: { ...letter.error, stack: String(places.get(stack)) } };
  });
  return pack({ letters: stored, stacks: [...places.keys()] });
}

function unpackLetters(packed: Packed<SharedLetters>): Letter[] {
  const { letters, stacks } = unpack(packed);
  for (const { error } of letters) if (error.stack !== undefined) error.stack = stacks[Number(error.stack)];
  return letters;
}

export function causeOf(letter: Letter): SharedCause {
  const { reason, error, pattern, group, parkedAt, lastFailedAt, redrives, patched, inDoubt, recovered } =
    memoOf(letter);
  const { autoRedrive } = letter;
  return { reason, error, pattern, group, parkedAt, lastFailedAt, redrives, patched, inDoubt, recovered, autoRedrive };
}

export function hasCause(letter: Letter, cause: SharedCause): boolean {
  const { group, reason, patch, recovered } = letter;
  const standsAlike = (patch !== undefined) === cause.patched && hasDoubt(letter) === cause.inDoubt;
  return group === cause.group && reason === cause.reason && recovered === cause.recovered && standsAlike;
}

/** The workflow counts the automatic redrives for all its letters, and each takes that count with it when it leaves. */
export function lettersIn({ letters, autoRedrives = 0, autoRedrivenAtMs }: Shared): Letter[] {
  return unpackLetters(letters).map((letter) => Object.assign(letter, { autoRedrives, autoRedrivenAtMs }));
}

export function plannedEventsIn(planned: Packed<PlannedEvent[]>): (PlannedEvent & { place: number })[] {
  return unpack(planned).map((event, index) => Object.assign(event, { place: event.place ?? index }));
}
