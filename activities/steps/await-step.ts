import { act } from '../../client/dead-letters/actions';
import { readLetter } from '../../client/dead-letters/read';
import { awaitResult, describe, isOpen } from '../../client/runs/runs';
import { currentInputOf } from '../../core/dead-letter/already-applied';
import { versionOf } from '../../core/life/letter-parts';
import { DeadLetterError } from '../../core/format/errors/public-errors';
import type { ResolvedStep } from '../../core/format/stored/activity-contracts';
import { keepingAlive, notYet } from '../current-activity';
import type { WorkerContext } from '../worker-context';

// What became of a step that was parked, for the workflow that waits for it or is undoing the others.

export const BY_THE_SAGA = 'its saga';

export async function awaitStep(
  worker: WorkerContext,
  id: string,
  close: boolean,
): Promise<ResolvedStep | 'discarded'> {
  const { connection } = worker;
  const waiting = notYet('StillParked', `${id} is open`);
  if (!close && isOpen(await describe(connection, id))) throw waiting;
  let letter = await readLetter(connection, id);
  if (close && letter.state === 'parked') {
    // The gate resolves it if it did happen, and discards it if it did not. While nobody can tell, it stays as it is.
    const audit = { by: BY_THE_SAGA, note: 'the other steps are being undone', version: versionOf(letter) };
    await keepingAlive(() => act(connection, id, 'discard', { ...audit, isAutomatic: true })).catch(
      (error: unknown) => {
        if (!(error instanceof DeadLetterError)) throw error;
      },
    );
    letter = await readLetter(connection, id);
  }
  if (letter.state === 'discarded') return 'discarded';
  const result =
    letter.state === 'resolved' ? await awaitResult(connection, letter.workflowId, letter.runId) : undefined;
  if (result && 'outcome' in result) return { ...result.outcome, patchedInput: letter.patch && currentInputOf(letter) };
  throw waiting;
}
