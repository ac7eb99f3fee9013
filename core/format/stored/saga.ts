// What a saga asks of a worker, and tells its guard. Stored by Temporal, under the same rule as run.ts.
import type { RunMemo, StoredOutcome, StoredValue } from './run';

export const SAGA_GUARD_WORKFLOW = 'dogged.saga-guard';
export const GUARD_SIGNALS = { step: 'step', ended: 'ended' } as const;

/** A step whose dead letter has ended well. */
export interface ResolvedStep extends StoredOutcome {
  /** Only in stored histories: what it ran with, where a redrive had changed its input. */
  patchedInput?: StoredValue;
}

/** The one run that may undo a step. */
export interface UndoRun {
  workflowId: string;
  hasBegun: boolean;
  /** Absent in stored histories. */
  key?: string;
  /** What the step's run had, where that need not be the input that this saga gave it. */
  ranWith?: { input?: StoredValue };
}

/** The `step` signal: the saga is about to start or join this run. */
export interface GuardedStep {
  sagaId: string;
  name: string;
  workflowId: string;
  memo: RunMemo;
  undo?: string;
  taskQueue?: string;
}
