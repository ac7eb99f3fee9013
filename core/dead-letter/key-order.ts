import type { Source } from '../format/stored/run';
import { digest } from '../runtime/ids';

/** Equal for the records that must run in the order of their offsets. `undefined` for one that has no such order. */
export function orderTagOf(source?: Source): string | undefined {
  if (!source || source.isUnordered || typeof source.key !== 'string') return undefined;
  return digest([source.topic, source.partition, source.key], 16);
}
