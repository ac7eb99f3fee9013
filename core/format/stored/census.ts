// What a task queue's workers find out once, for all who ask. Stored by Temporal, under the same rule as run.ts.

export const CENSUS_WORKFLOW = 'dogged.census';

/** The memo of the census workflow, under `dogged`. */
export interface Census {
  /** The operations of the worker that took it. */
  operations: string[];
  /** Absent where Temporal's visibility store did not answer. */
  counts?: {
    openRuns: { operation: string; count: number }[];
    deadLetters: { operation: string; count: number; oldestMs: number }[];
  };
}
