import { isClosed } from '../../core/life/letter';
import { nameOf } from '../../core/operation/operation';
import { gathered } from '../../core/runtime/collections';
import { runIdOf } from '../../core/runtime/ids';
import { TemporalConnection } from '../connection/connection';
import { labelMatcherOf } from '../connection/label-filter';
import { onOwnQueue } from '../connection/visibility';
import { isShared, letterMemos } from '../dead-letters/memos';
import { openRuns, type RunFilter } from './open-runs';

/**
 * The open runs that a filter finds. Whoever cancels a subject's or a tenant's means that no more calls are made for it,
 * so its dead letters that would redrive themselves are among them.
 */
export async function keysToCancel(connection: TemporalConnection, filter: RunFilter): Promise<{ id: string }[]> {
  const ids = new Set((await gathered(openRuns(connection, filter))).map(({ id }) => id));
  if ((filter.subject ?? filter.tenant) !== undefined)
    for await (const id of keysThatRedriveThemselves(connection, filter)) ids.add(id);
  return [...ids].map((id) => ({ id }));
}

async function* keysThatRedriveThemselves(connection: TemporalConnection, filter: RunFilter): AsyncGenerator<string> {
  const { clauses, hasLabels } = labelMatcherOf(filter);
  const operation = filter.operation && nameOf(filter.operation);
  for await (const { memo } of letterMemos(connection, [onOwnQueue(connection), 'CloseTime IS NULL', ...clauses])) {
    if (isShared(memo) || !memo.redrivesItself || isClosed(memo) || !hasLabels(memo.labels)) continue;
    const isWanted = (operation ?? memo.operation) === memo.operation && String(filter.key ?? memo.key) === memo.key;
    if (isWanted) yield runIdOf(memo.operation, memo.key);
  }
}
