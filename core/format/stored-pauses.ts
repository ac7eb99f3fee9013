// The pauses of one task queue. Stored by Temporal, under the same rule as stored-run.ts.
import type { FORMAT } from './stored-run';

export const PAUSES_WORKFLOW = 'dogged.pauses';
export const CHANGE_SIGNAL = 'change';

/** An operation of which no process begins an attempt. */
export interface Pause {
  operation: string;
  by?: string;
  note?: string;
  /** ISO 8601. */
  since: string;
  /** When it ends by itself. Absent if only `resume` ends it. */
  until?: string;
}

/** The workflow's argument is a list of these, and each signal is one more. The last for an operation holds. */
export interface PauseChange {
  dogged: typeof FORMAT;
  operation: string;
  /** Absent for a resume. */
  pause?: Pause;
}

export function isInForce({ until }: Pause, nowMs: number): boolean {
  return until === undefined || Date.parse(until) > nowMs;
}
