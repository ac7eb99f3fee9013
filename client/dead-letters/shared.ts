// Reads a shared dead letter from its memo and its history, which needs no worker.
import type { WorkflowExecutionDescription } from '@temporalio/client';
import { LRUCache } from 'lru-cache';
import { lettersIn } from '../../core/dead-letter/shared-letters';
import type { Letter } from '../../core/format/stored/dead-letter';
import type { Shared, SharedMemo } from '../../core/format/stored/shared';
import { MARKS, readMarks, stateOfMark } from '../../core/format/stored/shared-marks';
import type { TemporalConnection } from '../connection/connection';
import { describe, ownMemo } from '../runs/runs';
import { ownArgument } from '../runs/workflow-events';

export interface SharedView {
  run: WorkflowExecutionDescription;
  marks: string[];
  /** With its state as of now. `undefined` for one that has a workflow of its own, or that there never was. */
  letterAt(index: number): Letter | undefined;
}

/** A list, an export or a bulk change reads the events of one workflow one after another, and a redrive reads them twice. */
const MOST_KEPT = 12;
const kept = new LRUCache<string, Promise<Letter[]>>({ max: MOST_KEPT });

/** They never change within one workflow run. They are shared between callers, so nobody may change them. */
export function lettersOfRun(connection: TemporalConnection, workflowId: string, runId: string): Promise<Letter[]> {
  let letters = kept.get(runId);
  if (!letters) {
    letters = ownArgument<Shared>(connection, workflowId, runId).then(lettersIn);
    letters.catch(() => kept.delete(runId));
    kept.set(runId, letters);
  }
  return letters;
}

export async function readShared(connection: TemporalConnection, sharedId: string): Promise<SharedView | undefined> {
  const run = await describe(connection, sharedId);
  if (!run) return undefined;
  const marks = readMarks(ownMemo<SharedMemo>(run).marks);
  const letters = await lettersOfRun(connection, sharedId, run.runId);
  return {
    run,
    marks,
    letterAt(index) {
      const [letter, state] = [letters[index], stateOfMark(marks[index] ?? MARKS.separated)];
      if (!letter || state === 'separated') return undefined;
      // A redrive goes on record in the letter when it has ended.
      return { ...letter, state, redrives: letter.redrives + (state === 'redriving' ? 1 : 0) };
    },
  };
}
