import { codesOf } from '../format/errors/error-codes';
import type { ErrorRecord } from '../format/stored/run';
import { clip } from '../format/values/limits';
import { digest } from '../runtime/ids';

const MASKS: [RegExp, string][] = [
  [/\b[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}\b/gi, '<id>'],
  [/\b\d{4}-\d\d-\d\d[T ][\d:.]+(Z|[+-]\d\d:?\d\d)?/g, '<time>'],
  // It is tried only where a word begins. Trying at each letter would take the square of a long word's length.
  [/(?<![\w.+-])[\w.+-]+@[\w-]+(\.[\w-]+)+/g, '<email>'],
  [/\b[a-z]{2,5}_(?=[a-z]*[A-Z])[A-Za-z0-9]{12,}\b/g, '<id>'],
  // What JSON.parse quotes from the text differs for each record.
  [/Unexpected token .* is not valid JSON/s, 'Unexpected token'],
];
const WORD_WITH_DIGIT = /(?<![\w-])(?=[\w-]*\d)\w[\w-]*(?:[.,:]\d+)*/g;

/** The message with all that varies from run to run masked. */
export function patternOf(message: string, key: string): string {
  const named =
    key.length >= 3 && !/\d/.test(key) ? message.replace(/[\w-]+/g, (word) => (word === key ? '<id>' : word)) : message;
  const masked = MASKS.reduce((text, [pattern, mask]) => text.replace(pattern, mask), named).replace(
    WORD_WITH_DIGIT,
    (word) => {
      if (/^UTF-\d+$/.test(word)) return word;
      return /^[\d.,:]+(ms|s)?$/.test(word) ? '<n>' : '<id>';
    },
  );
  return clip(masked.replace(/\s+/g, ' ').trim(), 200);
}

/** Dead letters with one cause share a group. */
export function groupOf(operation: string, key: string, error: ErrorRecord): { pattern: string; group: string } {
  const pattern = patternOf(error.message, key);
  const { status, code, subcode } = codesOf(error);
  const codes = (status ?? code ?? subcode) === undefined ? [] : [status, code, subcode];
  return { pattern, group: digest([operation, error.type, pattern, ...codes], 10) };
}
