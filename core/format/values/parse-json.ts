// JSON as producers and people really write it: with 64-bit integers, and amounts that a double would round.
import { messageOf } from '../errors/error-record';
import { InvalidInputError } from '../errors/public-errors';
import { isTooDeep, LIMITS } from './limits';
import { InexactNumber, mayBeRounded } from './stored-value';

const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?/g;

/** A decimal number's size in hundredths, with its finer digits left out. */
function hundredthsOf(text: string): bigint {
  const [, whole = '', fraction = '', exponent = '0'] = /(\d+)(?:\.(\d+))?(?:e([+-]?\d+))?/i.exec(text) ?? [];
  const length = whole.length + Number(exponent) + 2;
  return BigInt((whole + fraction).padEnd(length, '0').slice(0, Math.max(0, length)) || '0');
}

/** Whether a handler that writes this number out again would be a hundredth or more from what was sent. */
function losesAHundredth(token: string): boolean {
  const read = Number(token);
  if (!Number.isFinite(read)) return true;
  if (!mayBeRounded(read)) return false;
  const [sent, kept] = [hundredthsOf(token), hundredthsOf(String(read))];
  // Where finer digits were left out of what was sent, it is nearer to a larger number than these show.
  const hasFinerDigits = /\.\d\d\d*[1-9]0*$/.test(token);
  return sent > kept || kept - sent > (hasFinerDigits ? 1n : 0n);
}

function isLongInteger(token: string): boolean {
  return /^-?\d{16,}$/.test(token) && !Number.isSafeInteger(Number(token));
}

/** Not too deep, and with no number that may be rounded. One walk, since every event takes it. */
function isOrdinary(value: unknown, levelsLeft: number): boolean {
  if (typeof value !== 'object' || value === null) return !mayBeRounded(value);
  if (levelsLeft === 0) return false;
  if (Array.isArray(value)) return value.every((item) => isOrdinary(item, levelsLeft - 1));
  for (const field in value) {
    const inner: unknown = value[field as keyof object];
    if (typeof inner !== 'string' && !isOrdinary(inner, levelsLeft - 1)) return false;
  }
  return true;
}

function parseKeeping(text: string, name: string, keeps: (token: string) => boolean): unknown {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    throw new InvalidInputError(`${name} is not valid JSON: ${messageOf(error)}`);
  }
  if (isOrdinary(value, LIMITS.depth)) return value;
  if (isTooDeep(value))
    throw new InvalidInputError(`${name} is nested deeper than the limit of ${LIMITS.depth} levels`);

  // Random, so that no text in the input is taken for a number.
  const mark = `${Math.random()}${Math.random()}:`;
  const marked = text.replace(STRING_OR_NUMBER, (token) =>
    token[0] !== '"' && keeps(token) ? `"${mark}${token}"` : token,
  );
  return JSON.parse(marked, (_field, leaf: unknown) => {
    if (typeof leaf !== 'string' || !leaf.startsWith(mark)) return leaf;
    const token = leaf.slice(mark.length);
    return isLongInteger(token) ? BigInt(token) : new InexactNumber(token);
  });
}

/** `JSON.parse`, but an integer past 2^53 becomes a `bigint` instead of being rounded. */
export function parseJson(text: string, name: string): unknown {
  return parseKeeping(text, name, isLongInteger);
}

/** For an operation's input: any other number that would be rounded is an `InexactNumber`, which its parse refuses. */
export function parseInputJson(text: string, name: string): unknown {
  return parseKeeping(text, name, (token) => isLongInteger(token) || losesAHundredth(token));
}
