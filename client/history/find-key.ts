// Finds a key or a subject as a person has pasted it, with no need to know its operation.
import { utf8Bytes } from '../../core/format/values/limits';
import { subjectMarkOf } from '../../core/operation/input/labels';
import { formatMs } from '../../core/policy/duration';
import { checkKey, isConflictId, runIdOf } from '../../core/runtime/ids';
import { eachAtMost } from '../../core/runtime/timers';
import type { TemporalConnection } from '../connection/connection';
import { READS_AT_ONCE } from '../dead-letters/find';
import { keyOfId } from '../runs/key-of-id';
import { knownOperations } from '../runs/operation-names';
import { describe } from '../runs/runs';
import { isNotRenewed, lacksSubjectAttribute, retentionMsOf } from '../connection/visibility';
import { type FoundKey, keysIn } from '../subjects/find';
import { type ListedSubject, listSubject } from '../subjects/listed-keys';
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
/** Each is read in full. */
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

/** The text as given comes first, since a key may hold quotes. Then it is unwrapped, and then read as an id. */
async function historiesByKey(
  connection: TemporalConnection,
  readings: Set<string>,
  operation?: string,
): Promise<KeyHistory[]> {
  const names = operation === undefined ? await knownOperations(connection) : [operation];
  const workflows: ReadWorkflows = new Map();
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

async function listIfSubject(
  connection: TemporalConnection,
  readings: Set<string>,
): Promise<(ListedSubject & { subject: string }) | undefined> {
  for (const subject of readings) {
    const listed = await listSubject(connection, subjectMarkOf(subject)).catch((error: unknown) =>
      lacksSubjectAttribute(error) ? undefined : Promise.reject(error),
    );
    if (listed?.runIds.length) return { ...listed, subject };
  }
  return undefined;
}

/** An order's id is often the subject of its refunds, and also the key of a run that has another subject or none. */
async function storiesOfSubject(
  connection: TemporalConnection,
  listed: ListedSubject & { subject: string },
): Promise<KeySearch> {
  const { subject, runIds, all } = listed;
  const [known, workflows] = [all.filter(isNotRenewed), new Map()];
  const [ofSubject, names] = await Promise.all([keysIn(connection, listed), knownOperations(connection)]);
  const withKey = await eachAtMost(READS_AT_ONCE, names, async (name) => {
    const id = runIdOf(name, subject);
    return !runIds.includes(id) && (await describe(connection, id))
      ? historyOf(connection, name, subject, workflows)
      : undefined;
  });
  const told = ofSubject.filter(({ id, key }, place) => !isConflictId(id) && (place < MOST_STORIES || key === subject));
  const own = await eachAtMost(READS_AT_ONCE, told, ({ operation, key }) =>
    historyOf(connection, operation, key, workflows, known),
  );
  return { subject, ofSubject, histories: [...withKey, ...own].filter((history) => history !== undefined) };
}

/** Whoever names the operation asks about one key. */
export async function findKey(connection: TemporalConnection, text: string, operation?: string): Promise<KeySearch> {
  checkKey(text, 'the key');
  const readings = new Set([text, text.replace(WRAPPING, '')].filter((reading) => reading !== ''));
  const asSubject = operation === undefined ? await listIfSubject(connection, readings) : undefined;
  const search = asSubject && (await storiesOfSubject(connection, asSubject));
  if (search?.ofSubject.length) return search;
  const histories = await historiesByKey(connection, readings, operation);
  return { histories, ofSubject: [], whyNone: histories.length > 0 ? undefined : await whyNone(connection) };
}
