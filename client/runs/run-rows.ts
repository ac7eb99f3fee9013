// An open run as one row of a list, for the command line and the console.
import { messageOf } from '../../core/format/errors/error-record';
import type { RunStatus } from '../../core/format/status';
import { type RunState, stateOfRun } from '../../core/life/key';
import type { TemporalConnection } from '../connection/connection';
import type { OpenRun } from './open-runs';
import { statusOf } from './status';

const FROM_STATUS = ['nextAttemptAt', 'waitingFor', 'underWaySince', 'missing', 'isWorkflow', 'pause'] as const;

export interface RunRow extends OpenRun, Pick<RunStatus, (typeof FROM_STATUS)[number]> {
  state: RunState;
  /** Those spent so far. */
  attempts: number;
  lastError?: string;
}

export async function rowOf(connection: TemporalConnection, run: OpenRun): Promise<RunRow> {
  try {
    const status = await statusOf(connection, run.id);
    const { attempts, events } = status;
    const error = attempts.at(-1)?.error;
    const spent = events?.attempts ?? attempts.findLast(({ free }) => !free)?.attempt ?? 0;
    return {
      ...run,
      ...Object.fromEntries(FROM_STATUS.map((field) => [field, status[field]])),
      state: stateOfRun(status),
      attempts: spent,
      lastError: events?.causes[0] ?? (error && `${error.type}: ${error.message}`),
    };
  } catch (error) {
    // One run that cannot answer, as when its replay is broken, must not hide the others.
    return { ...run, state: 'waiting', attempts: 0, missing: `It cannot be read: ${messageOf(error)}` };
  }
}

/** Visibility goes on listing a run for a moment after it has ended. */
export function isStillOpen({ state }: RunRow): boolean {
  return state === 'running' || state === 'waiting' || state === 'pending';
}
