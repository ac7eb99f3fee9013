// The dead letters of a key whose ids do not follow from it. It needs no worker, and can lag a second behind.
import { mayHoldKey } from '../../core/dead-letter/key-hints';
import type { Letter, LetterMemo } from '../../core/format/stored/dead-letter';
import { eventIdOf } from '../../core/format/stored/shared-marks';
import { runIdOf } from '../../core/runtime/ids';
import { eachAtMost } from '../../core/runtime/timers';
import type { TemporalConnection } from '../connection/connection';
import { idStartsWith, type Listed, NOT_RENEWED, onOwnQueue } from '../connection/visibility';
import { READS_AT_ONCE } from './find';
import { isShared, letterMemos, type ListedLetter } from './memos';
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

/** Open or closed. `known` stands in for a list, where all the key's workflows are among those. */
export async function otherLettersOfKey(
  connection: TemporalConnection,
  operation: string,
  key: string,
  known?: Listed<unknown>[],
): Promise<LettersOfKey> {
  const conflictPrefix = `dlq/${runIdOf(operation, key)}~conflict-`;
  const prefixes = [`dlq/${operation}/@`, conflictPrefix];

  const listed =
    (known?.filter(({ id }) => prefixes.some((prefix) => id.startsWith(prefix))) as
      Pick<ListedLetter, 'id' | 'memo'>[] | undefined) ??
    letterMemos(connection, [onOwnQueue(connection), NOT_RENEWED, idStartsWith(...prefixes)]);
  const sharedIds = new Set<string>();
  const own: LettersOfKey['separated'] = [];
  for await (const { id, memo } of listed) {
    if (isShared(memo) && mayHoldKey(memo.keyHints, key)) sharedIds.add(id);
    if (!isShared(memo) && memo.key === key) own.push({ id, memo });
  }
  return {
    shared: (await eachAtMost(READS_AT_ONCE, [...sharedIds], (id) => inShared(connection, id, key))).flat(),
    separated: own.filter(({ id }) => !id.startsWith(conflictPrefix)),
    conflicts: own.filter(({ id }) => id.startsWith(conflictPrefix)),
  };
}
