// Dead letters as JSON, for the command line and the console. A Date, bigint or byte array is `{ $dogged, value }`.
import type { StoredValue } from '../../core/format/stored/run';
import { parseInputJson } from '../../core/format/values/parse-json';
import { decode, encode } from '../../core/format/values/stored-value';
import { base64Of, storedHeadersOf } from '../../core/operation/context';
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
  return {
    ...rest,
    value: portable(rest.value),
    input: portable(input),
    originalInput: portable(originalInput),
    raw: raw === undefined ? undefined : base64Of(raw),
    source: source && { ...source, key: base64Of(source.key), headers: storedHeadersOf(source) },
  };
}
