import { type Census, CENSUS_WORKFLOW } from '../../core/format/stored/census';
import { digest } from '../../core/runtime/ids';
import { pause } from '../../core/runtime/timers';
import { NoWorkerError, type TemporalConnection } from '../connection/connection';
import { describe, isOpen, memoOfRun, unlessOvertaken } from './runs';

const LOOK_EVERY_MS = 250;
/** A census that has just ended stands until the next has been taken. */
const STANDS_FOR_MS = 60_000;
/** Ends one that no worker takes up, or that is stuck. */
const LONGEST_LIFE = '1 hour';

/** The task queue's latest census. The first to ask starts its workflow, and waits for a worker to take it. */
export async function censusOf(connection: TemporalConnection, withinMs: number): Promise<Census> {
  const { taskQueue } = connection.settings;
  const workflowId = `${CENSUS_WORKFLOW}/${digest(taskQueue, 16)}`;
  const untilMs = Date.now() + withinMs;
  do {
    const run = await describe(connection, workflowId);
    const hasJustEnded = run?.status.name === 'COMPLETED' && Number(run.closeTime) > Date.now() - STANDS_FOR_MS;
    const census = isOpen(run) || hasJustEnded ? memoOfRun<Census>(run) : undefined;
    if (!isOpen(run)) {
      const options = {
        workflowId,
        taskQueue,
        memo: census && { dogged: census },
        workflowExecutionTimeout: LONGEST_LIFE,
      } as const;
      await unlessOvertaken(connection.call(({ workflow }) => workflow.start(CENSUS_WORKFLOW, options)));
    }
    if (census) return census;
    await pause(LOOK_EVERY_MS);
  } while (Date.now() < untilMs);
  throw new NoWorkerError(taskQueue);
}
