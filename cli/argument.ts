import { fromPortable } from '../client/portable';
import { readTextFile } from '../operation/json-file';

/** A flag's JSON, given in place or as `@FILE`. */
export function jsonArgument(flag: string, text: string): unknown {
  return text.startsWith('@') ? fromPortable(readTextFile(text.slice(1)), text.slice(1)) : fromPortable(text, flag);
}
