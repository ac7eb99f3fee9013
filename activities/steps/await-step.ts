import { deadLettersOf } from '../../client/dead-letters/actions';
import { readLetter } from '../../client/dead-letters/read';
import { awaitResult, describe, isOpen } from '../../client/runs/runs';
import { currentInputOf } from '../../core/dead-letter/already-applied';
import { awaitsAnswer, doubtsOf, versionOf } from '../../core/dead-letter/state/letter';
import { DeadLetterError } from '../../core/format/errors/public-errors';
import type { ResolvedStep } from '../../core/format/stored/activity-contracts';
import type { Letter } from '../../core/format/stored/dead-letter';
import { decode } from '../../core/format/values/stored-value';
import { keepingAlive, notYet } from '../current-activity';
import { askReconcile } from '../redrive/reconcile';
import type { WorkerContext } from '../worker-context';

// What became of a step that was parked, for the workflow that waits for it or is undoing the others.

export const BY_THE_SAGA = 'its saga';

/** Resolves it if it did happen, and discards it if it did not. While nobody can tell, it stays as it is. */
async function closeIfCertain(worker: WorkerContext, id: string, letter: Letter): Promise<void> {
  const letters = deadLettersOf(worker.connection);
  const audit = { by: BY_THE_SAGA, version: versionOf(letter) };
  if (letter.doubts.length > 0) {
    const operation = worker.operations.get(letter.operation);
    if (!operation?.definition.reconcile || letter.reason === 'invalid-result') return;
    const found = await askReconcile(worker, operation, { letter, request: { action: 'redrive' } }, doubtsOf(letter));
    if (found)
      return void (await letters.resolve(id, {
        ...audit,
        value: decode(found.ending.value),
        note: 'reconcile has found it',
      }));
    // To a pending call, finding nothing means only "not yet".
    if (awaitsAnswer(letter)) return;
  }
  await letters.discard(id, { ...audit, note: 'the other steps are being undone' });
}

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
    await keepingAlive(() => closeIfCertain(worker, id, letter)).catch((error: unknown) => {
      if (!(error instanceof DeadLetterError)) throw error;
    });
    letter = await readLetter(connection, id);
  }
  if (letter.state === 'discarded') return 'discarded';
  const result =
    letter.state === 'resolved' ? await awaitResult(connection, letter.workflowId, letter.runId) : undefined;
  if (result && 'outcome' in result) return { ...result.outcome, patchedInput: letter.patch && currentInputOf(letter) };
  throw waiting;
}
