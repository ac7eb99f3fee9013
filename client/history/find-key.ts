// Finds a key as a person has pasted it, with no need to know its operation.
import { formatMs } from '../../core/policy/duration';
import { checkKey } from '../../core/runtime/ids';
import { eachAtMost } from '../../core/runtime/timers';
import type { TemporalConnection } from '../connection/connection';
import { READS_AT_ONCE } from '../dead-letters/find';
import { knownOperations } from '../runs/operation-names';
import { retentionMsOf } from '../connection/visibility';
import { historyOf } from './history';
import type { KeyHistory } from './types';

export interface KeySearch {
  /** One for each operation that has the key. */
  histories: KeyHistory[];
  /** Where there is none: why that may be. */
  whyNone?: string;
}

const WRAPPING = /^[\s\p{Cf}"'`‘’“”«»]+|[\s\p{Cf}"'`‘’“”«»,;]+$/gu;

async function whyNone(connection: TemporalConnection): Promise<string> {
  // A key may be allowed to read runs but not to describe the namespace.
  const keptMs = await retentionMsOf(connection).catch(() => 0);
  return (
    `Temporal keeps a run for ${keptMs > 0 ? formatMs(keptMs) : "its namespace's retention"} after it has ended. ` +
    'One that succeeded inline or in a batch leaves no history, and one that is still in a batch has none yet.'
  );
}

/** The text as given comes first, since a key may hold quotes. Then it is unwrapped, and then read as an id. */
export async function findKey(connection: TemporalConnection, text: string, operation?: string): Promise<KeySearch> {
  checkKey(text, 'the key');
  const names = operation === undefined ? await knownOperations(connection) : [operation];
  const bare = text.replace(WRAPPING, '');
  const [, named = '', rest = ''] = /^(?:dlq\/)?([^/]+)\/(.+)$/s.exec(bare) ?? [];
  const readings = new Map([
    [text, names],
    [bare, names],
    [rest, names.filter((name) => name === named)],
  ]);
  for (const [key, among] of readings) {
    if (key === '') continue;
    const found = await eachAtMost(READS_AT_ONCE, among, (name) => historyOf(connection, name, key));
    const histories = found.filter((history) => history !== undefined);
    if (histories.length > 0) return { histories };
  }
  return { histories: [], whyNone: await whyNone(connection) };
}
