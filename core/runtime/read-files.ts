import { readFileSync, statSync } from 'node:fs';
import { messageOf } from '../format/errors/error-record';
import { InvalidInputError } from '../format/errors/public-errors';
import { LIMITS, utf8Bytes } from '../format/values/limits';
import { parseJson } from '../format/values/parse-json';
import { readText } from '../format/values/read-text';

/**
 * One event of a file.
 *
 * @example
 * for (const { line, text } of readEvents('orders.jsonl')) console.log(line, text);
 */
export interface FileEvent {
  /** Where it begins, from 1. */
  line: number;
  /** As written, so that no number is rounded on the way. */
  text: string;
  value: unknown;
}

const MOST_FILE_BYTES = 256 * 1024 * 1024;
const TOKEN = /"[^"\\\n]*(?:\\.[^"\\\n]*)*"|[[\]{},\n]/g;

type Piece = Omit<FileEvent, 'value'>;

/** The text of a file, or of standard input for `-`, in UTF-8 or UTF-16 and with any line ends. */
export function readTextFile(path: string): string {
  let bytes: Buffer;
  try {
    if (path !== '-' && statSync(path).size > MOST_FILE_BYTES)
      throw new Error(`it is larger than ${MOST_FILE_BYTES} bytes; split it`);
    bytes = readFileSync(path === '-' ? 0 : path);
  } catch (error) {
    throw new InvalidInputError(`Cannot read ${path}: ${messageOf(error)}`);
  }
  // Files that were joined keep each part's byte-order mark, and some DOS tools end a file with Ctrl-Z.
  return readText(bytes, path)
    .replace(/\r\n?/g, '\n')
    .replace(/^\ufeff+/gm, '')
    .replace(/\cZ\s*$/, '');
}

/** Cuts at each `separator` outside strings and brackets. */
function split(text: string, separator: ',' | '\n', firstLine: number): Piece[] {
  const pieces: Piece[] = [];
  let [depth, from, line] = [0, 0, firstLine];
  const cut = (to: number): void => {
    const raw = text.slice(from, to);
    const lines = (part: string): number => part.split('\n').length - 1;
    pieces.push({ line: line + lines(raw.slice(0, raw.length - raw.trimStart().length)), text: raw.trim() });
    line += lines(text.slice(from, to + 1));
    from = to + 1;
  };
  for (const { 0: token, index } of text.matchAll(TOKEN)) {
    if (token === '[' || token === '{') depth++;
    else if (token === ']' || token === '}') depth = Math.max(0, depth - 1);
    else if (token === separator && depth === 0) cut(index);
  }
  cut(text.length);
  return pieces;
}

/**
 * The events of a JSON Lines file or a JSON array. Throws `InvalidInputError` with the line of the first bad one.
 *
 * @example
 * for (const { value } of readEvents('orders.jsonl')) await client.start('charge', value);
 */
export function readEvents(path: string): FileEvent[] {
  let pieces = split(readTextFile(path), '\n', 1).filter(({ text }) => text !== '');
  const [only] = pieces;
  if (only?.text.startsWith('[') && pieces.length === 1) {
    const closed = only.text.endsWith(']');
    pieces = split(only.text.slice(1, closed ? -1 : undefined), ',', only.line);
    if (!closed) pieces.push({ line: pieces.at(-1)?.line ?? only.line, text: '[' });
    else if (pieces.length === 1 && pieces[0]?.text === '') pieces = [];
  }
  return pieces.map(({ line, text }) => {
    const name = `${path}, line ${line},`;
    if (text === '') throw new InvalidInputError(`${name} has a comma with no event after it`);
    if (utf8Bytes(text) > LIMITS.valueBytes - 1024) {
      parseJson(text, name);
      throw new InvalidInputError(
        `${name} is too large: ${utf8Bytes(text)} bytes; the limit is ${LIMITS.valueBytes - 1024}`,
      );
    }
    return { line, text, value: parseJson(text, name) };
  });
}
