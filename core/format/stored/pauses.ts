// The pauses of one task queue. Stored by Temporal, under the same rule as run.ts.
import type { FORMAT } from './run';

export const CHANGE_SIGNAL = 'change';

/**
 * An operation of which no process begins an attempt.
 *
 * @example
 * for (const { operation, by, since } of await client.paused()) console.log(operation, by, since);
 */
export interface Pause {
  operation: string;
  /** Where only this tenant's runs are held. */
  tenant?: string;
  by?: string;
  note?: string;
  /** ISO 8601. */
  since: string;
  /** When it ends by itself. Absent if only `resume` ends it. */
  until?: string;
}

/** The workflow's argument is a list of these, and each signal is one more. The last for an operation and tenant holds. */
export interface PauseChange {
  dogged: typeof FORMAT;
  operation: string;
  tenant?: string;
  /** Absent for a resume. */
  pause?: Pause;
}

export function isInForce({ until }: Pause, nowMs: number): boolean {
  return until === undefined || Date.parse(until) > nowMs;
}
