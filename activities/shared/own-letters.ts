// The letters of the shared dead letter whose workflow has asked for this activity.
import { lettersOfRun } from '../../client/dead-letters/shared';
import {
  addLeftAlone,
  type BulkReply,
  addResult,
  shownKey,
  oneLeftAlone,
  type SharedReply,
} from '../../core/format/stored/bulk';
import type { Letter, Refusal } from '../../core/format/stored/dead-letter';
import { eventIdOf } from '../../core/format/stored/shared-marks';
import { clip } from '../../core/format/values/limits';
import { ownWorkflow } from '../current-activity';
import type { WorkerContext } from '../worker-context';

export interface OwnLetters {
  all: Letter[];
  /** They are shared with other readers, so nobody may change one. */
  at(index: number): Letter;
}

export async function ownLetters({ connection }: WorkerContext): Promise<OwnLetters> {
  const { workflowId, runId } = ownWorkflow();
  const all = await lettersOfRun(connection, workflowId, runId);
  const at = (index: number): Letter => {
    const letter = all[index];
    if (!letter) throw new RangeError(`${workflowId} has no event ${index}`);
    return letter;
  };
  return { all, at };
}

export function ownEventId(index: number): string {
  return eventIdOf(ownWorkflow().workflowId, index);
}

export function countIn(
  reply: SharedReply,
  result: BulkReply['result'],
  index: number,
  { key }: Pick<Letter, 'key'>,
  problem?: string,
): void {
  const message = problem && clip(problem, 400);
  addResult(reply, { id: ownEventId(index), key: shownKey(key), result, message });
}

export function countRefused(reply: SharedReply, index: number, letter: Letter, refusal?: Refusal): void {
  countIn(reply, 'skipped', index, letter, refusal?.message);
  if (refusal?.leftAloneAs) reply.leftAlone = addLeftAlone(reply.leftAlone ?? {}, oneLeftAlone(refusal.leftAloneAs));
}
