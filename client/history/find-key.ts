// Finds a key as a person has pasted it, with no need to know its operation.
import { utf8Bytes } from '../../core/format/values/limits';
import { formatMs } from '../../core/policy/duration';
import { checkKey } from '../../core/runtime/ids';
import { eachAtMost } from '../../core/runtime/timers';
import type { TemporalConnection } from '../connection/connection';
import { READS_AT_ONCE } from '../dead-letters/find';
import { keyOfId } from '../runs/key-of-id';
import { knownOperations } from '../runs/operation-names';
import { describe } from '../runs/runs';
import { retentionMsOf } from '../connection/visibility';
import { historyOf, type ReadWorkflows } from './history';
import { historyIfWorkflow } from './of-workflow';
import type { KeyHistory } from './types';

export interface KeySearch {
  /** One for each operation that has the key. */
  histories: KeyHistory[];
  /** Where there is none: why that may be. */
  whyNone?: string;
}

/** Temporal refuses to be asked about a longer one. */
const LONGEST_ID_BYTES = 255;
const WRAPPING = /^[\s\p{Cf}"'`‘’“”«»]+|[\s\p{Cf}"'`‘’“”«»,;]+$/gu;

async function whyNone(connection: TemporalConnection): Promise<string> {
  // A key may be allowed to read runs but not to describe the namespace.
  const keptMs = await retentionMsOf(connection).catch(() => 0);
  return (
    `Temporal keeps a run for ${keptMs > 0 ? formatMs(keptMs) : "its namespace's retention"} after it has ended. ` +
    'One that succeeded inline or in a batch leaves no history, and one that is still in a batch has none yet.'
  );
}

/** The id of a run, of a dead letter, or of a user's own workflow, which may have any form. */
export async function findId(connection: TemporalConnection, id: string, names: string[]): Promise<KeyHistory[]> {
  const mayExist = utf8Bytes(id) <= LONGEST_ID_BYTES;
  const run = mayExist ? await describe(connection, id) : undefined;
  const ofWorkflow = await historyIfWorkflow(connection, run);
  if (ofWorkflow) return [ofWorkflow];
  const [, operation = '', rest = ''] = /^(?:dlq\/)?([^/]+)\/(.+)$/s.exec(id) ?? [];
  if (!names.includes(operation)) return [];
  const key = (mayExist && (await keyOfId(connection, id))) || rest;
  const history = await historyOf(connection, operation, key);
  return history ? [history] : [];
}

/** The text as given comes first, since a key may hold quotes. Then it is unwrapped, and then read as an id. */
export async function findKey(connection: TemporalConnection, text: string, operation?: string): Promise<KeySearch> {
  checkKey(text, 'the key');
  const names = operation === undefined ? await knownOperations(connection) : [operation];
  const readings = new Set([text, text.replace(WRAPPING, '')].filter((reading) => reading !== ''));
  const workflows: ReadWorkflows = new Map();
  for (const key of readings) {
    const found = await eachAtMost(READS_AT_ONCE, names, (name) => historyOf(connection, name, key, workflows));
    const histories = found.filter((history) => history !== undefined);
    if (histories.length > 0) return { histories };
  }
  for (const id of readings) {
    const histories = await findId(connection, id, names);
    if (histories.length > 0) return { histories };
  }
  return { histories: [], whyNone: await whyNone(connection) };
}
