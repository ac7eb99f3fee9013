// Dead letters as JSON, for the command line and the console. A Date, bigint or byte array is `{ $dogged, value }`.
import { parseInputJson } from '../../core/format/parse-json';
import type { StoredValue } from '../../core/format/stored-run';
import { decode, encode } from '../../core/format/stored-value';
import type { DeadLetter } from './read';

export interface PortableLetter extends Omit<DeadLetter, 'raw' | 'source'> {
  /** Base64. */
  raw?: string | null;
  source?: Omit<NonNullable<DeadLetter['source']>, 'key' | 'headers'> & {
    /** Base64, as are the headers' values. */
    key: string | null;
    headers: [string, string | null][];
  };
}

export function portable(value: unknown): StoredValue {
  return encode(value, 'the value', Infinity);
}

/** JSON that a person wrote, as the value that it stands for. */
export function fromPortable(text: string, name: string): unknown {
  const value = parseInputJson(text, name);
  return text.includes('$dogged') ? decode(value) : value;
}

export function portableLetter({ input, originalInput, raw, source, ...rest }: DeadLetter): PortableLetter {
  const base64 = (bytes: Buffer | null): string | null => bytes && bytes.toString('base64');
  const headers = Object.entries(source?.headers ?? {}).flatMap(([name, values]) =>
    [values].flat().map((value): [string, string | null] => [name, base64(value)]),
  );
  return {
    ...rest,
    input: portable(input),
    originalInput: portable(originalInput),
    raw: raw === undefined ? undefined : base64(raw),
    source: source && { ...source, key: base64(source.key), headers },
  };
}
