// JSON as producers and people really write it: with byte-order marks, in UTF-16, with 64-bit integers.
import { randomUUID } from 'node:crypto';
import { messageOf } from './error-record';
import { InvalidInputError } from './errors';
import { isTooDeep, LIMITS } from './limits';
import { hasLeaf } from './wire';

const UTF8 = new TextDecoder('utf-8', { fatal: true });
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?/g;

function isPastSafe(leaf: unknown): boolean {
  return typeof leaf === 'number' && Math.abs(leaf) > Number.MAX_SAFE_INTEGER;
}

function utf16Order(bytes: Uint8Array): 'utf-16le' | 'utf-16be' | undefined {
  const [first, second] = bytes;
  if (first === 0xff && second === 0xfe) return 'utf-16le';
  if (first === 0xfe && second === 0xff) return 'utf-16be';
  // JSON begins with an ASCII character, so a zero beside it shows UTF-16 that has no mark.
  if (bytes.length % 2 === 0 && first && second === 0) return 'utf-16le';
  if (bytes.length % 2 === 0 && first === 0 && second) return 'utf-16be';
  return undefined;
}

/** UTF-8 or UTF-16 as text. Other bytes are refused, never replaced. */
export function readText(bytes: Uint8Array, name: string): string {
  const order = utf16Order(bytes);
  try {
    return (order ? new TextDecoder(order, { fatal: true }) : UTF8).decode(bytes);
  } catch {
    throw new InvalidInputError(`${name} is not ${order ? 'valid UTF-16' : 'UTF-8'} text; write it as UTF-8`);
  }
}

/** `JSON.parse`, but an integer past 2^53 becomes a `bigint` instead of being rounded. */
export function parseJson(text: string, name: string): unknown {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    throw new InvalidInputError(`${name} is not valid JSON: ${messageOf(error)}`);
  }
  if (isTooDeep(value))
    throw new InvalidInputError(`${name} is nested deeper than the limit of ${LIMITS.depth} levels`);
  if (!hasLeaf(value, isPastSafe)) return value;
  const mark = randomUUID();
  const marked = text.replace(STRING_OR_NUMBER, (token) =>
    /^-?\d{16,}$/.test(token) && !Number.isSafeInteger(Number(token)) ? `"${mark}${token}"` : token,
  );
  return JSON.parse(marked, (_field, leaf: unknown) =>
    typeof leaf === 'string' && leaf.startsWith(mark) ? BigInt(leaf.slice(mark.length)) : leaf,
  );
}
