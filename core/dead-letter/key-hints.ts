// Three characters of each key's digest: enough to tell that a shared dead letter does not hold a key.
import { hash } from 'node:crypto';

const LENGTH = 3;
/** Temporal Cloud limits a memo to 40 KB. */
const MOST_KEYS = 5000;

function hintOf(key: string): string {
  return hash('sha256', key, 'base64url').slice(0, LENGTH);
}

export function keyHintsOf(keys: string[]): string | undefined {
  return keys.length > MOST_KEYS ? undefined : keys.map(hintOf).join('');
}

export function mayHoldKey(hints: string | undefined, key: string): boolean {
  if (hints === undefined) return true;
  const hint = hintOf(key);
  for (let at = hints.indexOf(hint); at >= 0; at = hints.indexOf(hint, at + 1)) if (at % LENGTH === 0) return true;
  return false;
}
