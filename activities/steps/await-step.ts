import { act } from '../../client/dead-letters/ask';
import { collectIfUnparked } from '../../client/dead-letters/collect';
import { readLetter } from '../../client/dead-letters/read';
import { awaitResult, describe, isOpen } from '../../client/runs/runs';
import { DeadLetterError } from '../../core/format/errors/public-errors';
import type { ResolvedStep } from '../../core/format/stored/saga';
import { isReplaced } from '../../core/life/letter';
import { versionOf } from '../../core/life/letter-parts';
import { keepingAlive, notYet } from '../current-activity';
import type { WorkerContext } from '../worker-context';
import { BY_THE_SAGA, stopStep } from './step-run';

// What became of a step that was parked, for the workflow that waits for it or is undoing the others.

export async function awaitStep(
  worker: WorkerContext,
  id: string,
  close: boolean,
  sagaId?: string,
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
  if (isReplaced(letter)) {
    // Another input has taken the step's key, and the step is now that run.
    if (close) await stopStep(worker, letter.workflowId, sagaId);
    const run = await describe(connection, letter.workflowId);
    if (isOpen(run)) throw waiting;
    const ended = await awaitResult(connection, letter.workflowId, run?.runId);
    const { deadLetterId } = 'outcome' in ended ? ended.outcome : ended.failure;
    if (deadLetterId || (run && (await collectIfUnparked(connection, run)))) throw waiting;
    return 'outcome' in ended ? ended.outcome : 'discarded';
  }
  if (letter.state === 'discarded') return 'discarded';
  const result =
    letter.state === 'resolved' ? await awaitResult(connection, letter.workflowId, letter.runId) : undefined;
  if (result && 'outcome' in result) return result.outcome;
  throw waiting;
}
