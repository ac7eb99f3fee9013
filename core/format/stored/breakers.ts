// What the processes of a task queue tell each other of a shared breaker. Stored by Temporal, under the same rule as run.ts.
import type { FORMAT } from './run';

/** A shared breaker that holds calls back. */
export interface BreakerHold {
  breaker: string;
  /** Those that were seen to use it. */
  operations: string[];
  why: 'outage' | 'retry-after';
  sinceMs: number;
  /** No call is made before this. Then one process probes. */
  untilMs: number;
}

export interface ProbeClaim {
  id: string;
  atMs: number;
  /** Its process may have died, so another may probe after this. */
  untilMs: number;
}

export type BreakerChange = { dogged: typeof FORMAT; breaker: string } & (
  | { hold: BreakerHold; /** The claim whose probe has ended so. */ afterProbe?: string }
  | { claim: ProbeClaim }
  | { closedAtMs: number }
  /** The hold, if there still is one, is of these operations too. */
  | { alsoHolds: string[] }
);
