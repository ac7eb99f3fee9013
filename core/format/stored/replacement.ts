// A start that takes the place of its key's run. Stored by Temporal, under the same rule as run.ts.
import type { Calls } from './calls';
import type { Attempt, RunMemo, Start, StoredValue } from './run';

/** The `replace` signal: another input and time for a key. Of one that has made calls, it is a takeover. */
export interface Replacement {
  id: string;
  input: StoredValue;
  start: Start;
  memo: RunMemo;
}

/** What a run that takes a key over must know of the calls before it. */
export interface Inherited {
  calls: Calls;
  keyNumber?: number;
}

export type TakeoverVerdict = { inherited: Inherited } | { refusal: string };

export interface Replaced {
  atMs: number;
  hadEnded?: true;
  /** Only of a run that had not ended, and so has no result to hold them. */
  attempts: Attempt[];
}

/** The answer to the `takeovers` query, by the replacements' ids. */
export interface Takeovers {
  taken: string[];
  refused: { id: string; why: string }[];
  /** The run weighs one at a time. */
  isWeighing: boolean;
}
