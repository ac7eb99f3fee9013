// Reads a shared dead letter from its memo and its history, which needs no worker.
import type { WorkflowExecutionDescription } from '@temporalio/client';
import { unpackLetters } from '../../core/dead-letter/shared-letters';
import { readMarks, stateOfMark } from '../../core/format/shared-marks';
import type { Shared, SharedMemo } from '../../core/format/stored-batch';
import type { Letter } from '../../core/format/stored-dead-letter';
import type { TemporalConnection } from '../connection';
import { firstArgument } from '../history';
import { describe } from '../runs';

export interface SharedView {
  run: WorkflowExecutionDescription;
  marks: string[];
  /** With its state as of now. `undefined` for one that has a workflow of its own, or that there never was. */
  letterAt(index: number): Letter | undefined;
}

/** A list, an export or a bulk change reads the events of one workflow one after another, and a redrive reads them twice. */
const MOST_KEPT = 12;
const kept = new Map<string, Promise<Letter[]>>();

export async function sharedArgument(
  connection: TemporalConnection,
  workflowId: string,
  runId: string,
): Promise<Shared> {
  const payload = await firstArgument(connection, workflowId, runId);
  if (!payload) throw new Error(`${workflowId} was not started by Dogged`);
  return connection.read<Shared>(payload);
}

/** They never change within one workflow run. They are shared between callers, so nobody may change them. */
export function lettersOfRun(connection: TemporalConnection, workflowId: string, runId: string): Promise<Letter[]> {
  let letters = kept.get(runId);
  if (!letters) {
    letters = sharedArgument(connection, workflowId, runId).then((shared) => unpackLetters(shared.letters));
    letters.catch(() => kept.delete(runId));
    kept.set(runId, letters);
    if (kept.size > MOST_KEPT) kept.delete(kept.keys().next().value as string);
  }
  return letters;
}

export function marksOfRun(run: WorkflowExecutionDescription): string[] {
  return readMarks((run.memo?.dogged as SharedMemo | undefined)?.marks ?? '');
}

export async function readShared(connection: TemporalConnection, sharedId: string): Promise<SharedView | undefined> {
  const run = await describe(connection, sharedId);
  if (!run) return undefined;
  const [marks, letters] = [marksOfRun(run), await lettersOfRun(connection, sharedId, run.runId)];
  return {
    run,
    marks,
    letterAt(index) {
      const [letter, state] = [letters[index], stateOfMark(marks[index] ?? '')];
      if (!letter || state === 'separated') return undefined;
      // A redrive goes on record in the letter when it has ended.
      return { ...letter, state, redrives: letter.redrives + (state === 'redriving' ? 1 : 0) };
    },
  };
}
