import { distance } from 'fastest-levenshtein';

/** The name that was probably meant, if any is close. */
export function nearestName(given: string, names: string[]): string | undefined {
  const [best] = names
    .map((name) => ({ name, edits: distance(given.toLowerCase(), name.toLowerCase()) }))
    .sort((a, b) => a.edits - b.edits);
  return best && best.edits <= Math.max(2, given.length / 3) ? best.name : undefined;
}
