// What a run is started with, and a start that takes its place. Stored by Temporal, under the same rule as run.ts.
import type { Answers } from './answers';
import type { Held } from './held';
import type {
  Attempt,
  Author,
  FORMAT,
  Identity,
  Parent,
  Plan,
  Progress,
  RunMemo,
  RunResult,
  Source,
  StoredValue,
} from './run';

/** The optional second argument of a run. A caller with only Temporal's SDK leaves it out. */
export interface Start extends Partial<Identity> {
  dogged: typeof FORMAT;
  source?: Source;
  /** The run that holds this key with other content. */
  conflictsWith?: string;
  parent?: Parent;
  /** The id of the run that it is an inner call of. That may be inline, or in a batch, and so have no workflow. */
  outerRun?: string;
  /** A saga must learn whether its step has acted, so a doubt is parked whatever the operation's `deadLetter` says. */
  parksDoubt?: true;
  /** Nobody waits to be told of a conflict, as for an undo or a row of the outbox. */
  parksConflict?: true;
  /** Attempts already made, inline or before a continue-as-new. */
  progress?: Progress;
  notBeforeMs?: number;
  /** A later start, where Temporal's start delay could not be used: a worker had to find the key, or the server is old. */
  startAtMs?: number;
  /** It wins over the operation's. */
  priority?: number;
  /** The run is already decided, and only has to be recorded or parked. */
  ending?: RunResult;
  /** The run to wait for, where a route keeps order. */
  after?: string;
  followers?: string[];
  /** The dead letter that this run redrives. */
  redriveOf?: string;
  /** Who asked for that. */
  askedBy?: Author;
  cancelled?: boolean;
  answers?: Answers;
  /** What has no room beside the input: the value of `ending`, or `answers`. */
  held?: Held<{ value?: StoredValue; answers?: Answers }>;
  /** The ids of the latest starts with `replace` that it has taken. */
  replacements?: string[];
  /** Its `replace` is `'unless-done'`. */
  unlessDone?: true;
  /** The latest runs that it, or one before it, has taken the key from. */
  replaced?: Replaced[];
  /** For an undo: names the step's run, and is the undo's key where another step's undo has the operation's. */
  undoes?: string;
  plan?: Plan;
  begun?: number;
  /** Only in stored starts: which of their fields are not meant. See guards.ts. */
  guard?: 'ending' | 'ending-and-key' | 'doubt' | 'wait';
  /** Its first attempt may be made in its first workflow task. Any worker must then allow that it has been. */
  fast?: true;
  /** Before a continue-as-new, the run had been started by another SDK. */
  foreign?: true;
}

/** The `replace` signal: another input and time for a key. Of one that has made calls, it is a takeover. */
export interface Replacement {
  id: string;
  input: StoredValue;
  start: Start;
  memo: RunMemo;
}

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
