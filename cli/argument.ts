import { fromPortable } from '../client/dead-letters/portable';
import { readTextFile } from '../core/runtime/read-files';

/** A flag's JSON, given in place or as `@FILE`. */
export function jsonArgument(flag: string, text: string): unknown {
  return text.startsWith('@') ? fromPortable(readTextFile(text.slice(1)), text.slice(1)) : fromPortable(text, flag);
}
