// A key's record of calls. Stored by Temporal, under the same rule as run.ts. Only core/life/calls.ts changes one.

/** The worst that is known of the calls under one idempotency key. Times are by Temporal's clock. */
export type Standing =
  /** `refused`: the provider has said no. `done`: one has given a value, which could not be kept. */
  | { are: 'none' | 'refused' | 'done' }
  /**
   * `unclear`: an error that may have come from the line after the charge. `in-doubt`: no answer came. `pending`: the
   * provider has it, and will answer. The first such call began at `sinceMs`, and the last had ended by `lastMs`.
   */
  | { are: 'unclear' | 'in-doubt' | 'pending'; sinceMs: number; lastMs: number };

/** It goes with the key through inline attempts, runs, batches, dead letters and redrives. */
export type Calls = Standing & {
  /** The latest call ended in an error, which the provider would give again under this idempotency key. */
  hasFailed?: true;
  /** The idempotency key is that of another input, whose calls were unclear. No refusal speaks for those. */
  under?: { key: string; variant?: string };
  /** `settle` has brought the failure of the latest call. One that `reconcile` has found is still to be reported. */
  isReported?: true;
  /** Once this idempotency key has been used again after it may have been forgotten: how many uses have had no such report. */
  unreported?: number;
  /** A call has followed a refusal under this idempotency key, and `reconcile` may still be showing that refusal. */
  followsRefusal?: true;
  /** From then on the provider may take a call under this idempotency key for a new one. */
  forgottenAtMs?: number;
  /** Marks of the latest errors that `settle` has brought. */
  heard?: string[];
  /** The mark of the present idempotency key. Read it with `presentKeyOf`. */
  keyMark?: string;
  /** The marks of the idempotency keys that have been left. Absent while the key has used only one. */
  leftKeys?: string[];
  /** How the errors of the key's earlier runs begin. */
  errors?: string[];
};

/** The mark of a key's first idempotency key. Workflow code cannot make a digest, so it compares marks. */
export const FIRST_KEY = 'first';

export const NO_CALLS: Calls = { are: 'none' };
