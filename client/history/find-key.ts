// Finds a key or a subject as a person has pasted it, with no need to know its operation.
import { utf8Bytes } from '../../core/format/values/limits';
import { formatMs } from '../../core/policy/duration';
import { checkKey, isConflictId } from '../../core/runtime/ids';
import { eachAtMost } from '../../core/runtime/timers';
import type { TemporalConnection } from '../connection/connection';
import { READS_AT_ONCE } from '../dead-letters/find';
import { keyOfId } from '../runs/key-of-id';
import { knownOperations } from '../runs/operation-names';
import { describe } from '../runs/runs';
import { lacksSubjectAttribute, retentionMsOf } from '../connection/visibility';
import { findSubject, type FoundKey } from '../subjects/find';
import { historyOf, type ReadWorkflows } from './history';
import { historyIfWorkflow } from './of-workflow';
import type { KeyHistory } from './types';

export interface KeySearch {
  /** One for each operation that has the key. */
  histories: KeyHistory[];
  /** Where the text is a subject: that, and all its keys. `histories` has the newest of them. */
  subject?: string;
  ofSubject: FoundKey[];
  /** Where there is none: why that may be. */
  whyNone?: string;
}

/** Temporal refuses to be asked about a longer one. */
const LONGEST_ID_BYTES = 255;
/** Each costs two visibility calls. */
const MOST_STORIES = 10;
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

async function keysOfSubject(
  connection: TemporalConnection,
  readings: Set<string>,
): Promise<Pick<KeySearch, 'subject' | 'ofSubject'>> {
  for (const subject of readings) {
    const found = await findSubject(connection, { subject }).catch((error: unknown) =>
      lacksSubjectAttribute(error) ? [] : Promise.reject(error),
    );
    if (found.length > 0) return { subject, ofSubject: found };
  }
  return { ofSubject: [] };
}

/** The text as given comes first, since a key may hold quotes. Then it is unwrapped, and then read as an id. */
async function historiesByKey(
  connection: TemporalConnection,
  readings: Set<string>,
  workflows: ReadWorkflows,
  operation?: string,
): Promise<KeyHistory[]> {
  const names = operation === undefined ? await knownOperations(connection) : [operation];
  for (const key of readings) {
    const found = await eachAtMost(READS_AT_ONCE, names, (name) => historyOf(connection, name, key, workflows));
    const histories = found.filter((history) => history !== undefined);
    if (histories.length > 0) return histories;
  }
  for (const id of readings) {
    const histories = await findId(connection, id, names);
    if (histories.length > 0) return histories;
  }
  return [];
}

/** An order's id is often both the key of its charge and the subject of its refunds, so both are looked for. */
export async function findKey(connection: TemporalConnection, text: string, operation?: string): Promise<KeySearch> {
  checkKey(text, 'the key');
  const readings = new Set([text, text.replace(WRAPPING, '')].filter((reading) => reading !== ''));
  const workflows: ReadWorkflows = new Map();
  const [byKey, { subject, ofSubject }] = await Promise.all([
    historiesByKey(connection, readings, workflows, operation),
    // Whoever names the operation asks about one key.
    operation === undefined ? keysOfSubject(connection, readings) : { subject: undefined, ofSubject: [] },
  ]);
  const untold = ofSubject.filter(({ id }) => !isConflictId(id) && !byKey.some((history) => history.id === id));
  const more = await eachAtMost(READS_AT_ONCE, untold.slice(0, MOST_STORIES), (each) =>
    historyOf(connection, each.operation, each.key, workflows),
  );
  const histories = [...byKey, ...more.filter((history) => history !== undefined)];
  return {
    histories,
    subject,
    ofSubject,
    whyNone: histories.length + ofSubject.length > 0 ? undefined : await whyNone(connection),
  };
}
