import type { LetterMemo } from '../../core/format/stored/dead-letter';
import type { KeyState } from '../../core/life/key';
import { subjectMarkOf } from '../../core/operation/input/labels';
import { onlyFields } from '../../core/policy/check-settings';
import { eachAtMost } from '../../core/runtime/timers';
import { TemporalConnection } from '../connection/connection';
import { READS_AT_ONCE } from '../dead-letters/find';
import { standingOfKey } from '../history/of-workflow';
import { keyOfRun } from '../runs/key-of-id';
import { isErased } from '../runs/marks';
import { memoOfRun, unlessGone } from '../runs/runs';
import { targetOfStandIn } from '../runs/status';
import { secondArgument } from '../runs/workflow-events';
import { describeOwn, type ListedSubject, listSubject } from './listed-keys';

/**
 * One key of a subject.
 *
 * @example
 * for (const { operation, key, state } of await client.find({ subject: 'customer-7' })) console.log(operation, key, state);
 */
export interface FoundKey {
  operation: string;
  key: string;
  /** That of its run or of its dead letter, as in `history`. */
  state: KeyState;
  /** Of its run. Other content under a key that was taken has an id of its own. */
  id: string;
  deadLetterId?: string;
}

async function keyAt(connection: TemporalConnection, id: string): Promise<FoundKey | undefined> {
  const run = await describeOwn(connection, id);
  if (isErased(run) || (run && (await targetOfStandIn(connection, run)))) return undefined;
  if (run) {
    const key = keyOfRun({ id, type: run.type }, await secondArgument(connection, id, run.runId));
    return { operation: run.type, key, id, ...(await standingOfKey(connection, run)) };
  }
  // A dead letter that is open for long outlasts its run.
  const memo = memoOfRun<LetterMemo>(await describeOwn(connection, `dlq/${id}`));
  return memo && { operation: memo.operation, key: memo.key, id, state: memo.state, deadLetterId: `dlq/${id}` };
}

export async function keysIn(connection: TemporalConnection, { runIds }: ListedSubject): Promise<FoundKey[]> {
  return (await eachAtMost(READS_AT_ONCE, runIds, (id) => unlessGone(keyAt(connection, id)))).flatMap(
    (found) => found ?? [],
  );
}

export async function findSubject(connection: TemporalConnection, filter: { subject: unknown }): Promise<FoundKey[]> {
  onlyFields("find's filter", filter, ['subject']);
  return keysIn(connection, await listSubject(connection, subjectMarkOf(filter.subject)));
}
