// An open run as one row of a list, for the command line and the console.
import { messageOf } from '../../core/format/errors/error-record';
import type { RunStatus } from '../../core/format/status';
import type { TemporalConnection } from '../connection/connection';
import type { OpenRun } from './open-runs';
import { statusOf } from './status';

export interface RunRow extends OpenRun, Pick<RunStatus, 'state' | 'nextAttemptAt' | 'waitingFor'> {
  /** Those spent so far. */
  attempts: number;
  lastError?: string;
}

export async function rowOf(connection: TemporalConnection, run: OpenRun): Promise<RunRow> {
  try {
    const { state, nextAttemptAt, waitingFor, attempts, events } = await statusOf(connection, run.id);
    const error = attempts.at(-1)?.error;
    const spent = events?.attempts ?? attempts.findLast(({ free }) => !free)?.attempt ?? 0;
    return {
      ...run,
      state,
      nextAttemptAt,
      waitingFor,
      attempts: spent,
      lastError: events?.causes[0] ?? (error && `${error.type}: ${error.message}`),
    };
  } catch (error) {
    // One run that cannot answer, as when its replay is broken, must not hide the others.
    return { ...run, state: 'waiting', attempts: 0, lastError: `It cannot be read: ${messageOf(error)}` };
  }
}
