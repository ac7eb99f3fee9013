// Finds the workflow that owns a key: its run, and then its dead letter. Every command for a key goes by way of this.
import type { WorkflowExecutionDescription } from '@temporalio/client';
import { DeadLetterError, SettleConflictError } from '../../core/format/errors/public-errors';
import type { WorkflowResult } from '../../core/format/stored/activity-contracts';
import type { Letter, LetterMemo } from '../../core/format/stored/dead-letter';
import { isClosed } from '../../core/life/letter';
import type { TemporalConnection } from '../connection/connection';
import { separate } from '../dead-letters/ask';
import { otherLettersOfKey } from '../dead-letters/of-key';
import { isErased } from './marks';
import { awaitResult, describe, isOpen, memoOfRun, otherQueueOf } from './runs';

export interface HeldBy {
  is: 'run' | 'letter';
  workflow: WorkflowExecutionDescription;
  result?: WorkflowResult;
}

/** For nobody, `run` and `result` are those of the key's last run, where it has had one. */
export type Owner = HeldBy | { is: 'nobody'; run?: WorkflowExecutionDescription; result?: WorkflowResult };

/** Its workflow stays open a little longer than it does, to tell of its end. */
export async function openLetterAt(
  connection: TemporalConnection,
  id: string,
): Promise<WorkflowExecutionDescription | undefined> {
  const letter = await describe(connection, id);
  const memo = memoOfRun<LetterMemo>(letter);
  return isOpen(letter) && memo && !isClosed(memo) && !otherQueueOf(connection, letter) ? letter : undefined;
}

/** `letterId` is where to look if the run does not name its dead letter. */
export async function ownerOf(connection: TemporalConnection, id: string, letterId = `dlq/${id}`): Promise<Owner> {
  let run = await describe(connection, id);
  for (;;) {
    if (isErased(run)) return { is: 'nobody', run };
    if (run && isOpen(run)) return { is: 'run', workflow: run };
    const result = run && (await awaitResult(connection, id, run.runId));
    const ended = result && ('outcome' in result ? result.outcome : result.failure);
    if (ended && 'status' in ended && ended.status === 'succeeded') return { is: 'nobody', run, result };
    const letter = await openLetterAt(connection, ended?.deadLetterId ?? letterId);
    if (letter) return { is: 'letter', workflow: letter, result };
    // Its dead letter may have closed just now, by way of another run.
    const latest = await describe(connection, id);
    if (latest?.runId === run?.runId) return { is: 'nobody', run, result };
    run = latest;
  }
}

/** What is known of a key that has no run, and so may be an event of a batch. */
export type EventOwner =
  { is: 'unknown' | 'busy' } | { is: 'resolved' | 'discarded'; letter?: Letter } | { is: 'open'; letterId: string };

/** An open one is given a workflow of its own, unless a batch is redriving it. */
export async function ownerOfEvent(
  connection: TemporalConnection,
  operation: string,
  key: string,
): Promise<EventOwner> {
  const { shared, separated } = await otherLettersOfKey(connection, operation, key);
  const letters = [...shared, ...separated.map(({ id, memo }) => ({ id, letter: memo }))];
  // An event's own workflow starts before the shared one's memo says that it has left, so both may have it.
  const open = [...new Set(letters.filter(({ letter }) => !isClosed(letter)).map(({ id }) => id))];
  if (open.length > 1)
    throw new SettleConflictError(
      `${operation}/${key} has several dead letters; act on the right one: ${open.join(', ')}`,
    );
  const [letterId] = open;
  if (letters.length === 0) return { is: 'unknown' };
  if (!letterId) {
    const is = letters.some(({ letter }) => letter.state === 'resolved') ? 'resolved' : 'discarded';
    return { is, letter: shared.find(({ letter }) => letter.state === is)?.letter };
  }
  try {
    if (shared.some(({ id }) => id === letterId)) await separate(connection, letterId);
    return { is: 'open', letterId };
  } catch (error) {
    if (error instanceof DeadLetterError) return { is: 'busy' };
    throw error;
  }
}
