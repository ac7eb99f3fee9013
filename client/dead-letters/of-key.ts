// The dead letters of a key whose ids do not follow from it. It needs no worker, and can lag a second behind.
import { mayHoldKey } from '../../core/dead-letter/key-hints';
import type { Letter, LetterMemo } from '../../core/format/stored/dead-letter';
import { eventIdOf } from '../../core/format/stored/shared-marks';
import { runIdOf } from '../../core/runtime/ids';
import { eachAtMost } from '../../core/runtime/timers';
import type { TemporalConnection } from '../connection/connection';
import { NOT_RENEWED, onOwnQueue, quoted } from '../connection/visibility';
import { READS_AT_ONCE } from './find';
import { isShared, letterMemos } from './memos';
import { readShared } from './shared';

interface InShared {
  id: string;
  sharedId: string;
  letter: Letter;
}

interface LettersOfKey {
  /** Events of a batch. */
  shared: InShared[];
  /** Events of a batch that have since been given a workflow of their own. */
  separated: { id: string; memo: LetterMemo }[];
  /** Other content under the same key. */
  conflicts: { id: string; memo: LetterMemo }[];
}

async function inShared(connection: TemporalConnection, sharedId: string, key: string): Promise<InShared[]> {
  const shared = await readShared(connection, sharedId);
  return (shared?.marks ?? []).flatMap((_mark, index) => {
    const letter = shared?.letterAt(index);
    return letter?.key === key ? { id: eventIdOf(sharedId, index), sharedId, letter } : [];
  });
}

/** Open or closed. */
export async function otherLettersOfKey(
  connection: TemporalConnection,
  operation: string,
  key: string,
): Promise<LettersOfKey> {
  const conflictPrefix = `dlq/${runIdOf(operation, key)}~conflict-`;
  const prefixes = [`dlq/${operation}/@`, conflictPrefix].map((prefix) => `WorkflowId STARTS_WITH ${quoted(prefix)}`);
  const clauses = [onOwnQueue(connection), NOT_RENEWED, `(${prefixes.join(' OR ')})`];
  const sharedIds = new Set<string>();
  const own: LettersOfKey['separated'] = [];
  for await (const { id, memo } of letterMemos(connection, clauses)) {
    if (isShared(memo) && mayHoldKey(memo.keyHints, key)) sharedIds.add(id);
    if (!isShared(memo) && memo.key === key) own.push({ id, memo });
  }
  return {
    shared: (await eachAtMost(READS_AT_ONCE, [...sharedIds], (id) => inShared(connection, id, key))).flat(),
    separated: own.filter(({ id }) => !id.startsWith(conflictPrefix)),
    conflicts: own.filter(({ id }) => id.startsWith(conflictPrefix)),
  };
}
