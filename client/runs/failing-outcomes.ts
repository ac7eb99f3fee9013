import { OUTCOMES_WORKFLOW } from '../../core/format/stored/run';
import { eachAtMost } from '../../core/runtime/timers';
import type { TemporalConnection } from '../connection/connection';
import { describe } from './runs';
import { listPage, onOwnQueue } from '../connection/visibility';

const MOST_LOOKED_AT = 100;

/** The ids of some runs whose outcome has been tried and not told, and how many keys have one waiting in all. */
export async function failingOutcomes(connection: TemporalConnection): Promise<{ waiting: number; failing: string[] }> {
  const query = `${onOwnQueue(connection)} AND WorkflowType = '${OUTCOMES_WORKFLOW}' AND CloseTime IS NULL`;
  const { count } = await connection.call(({ workflow }) => workflow.count(query));
  const { listed } = await listPage(connection, query, MOST_LOOKED_AT);
  const runs = await eachAtMost(8, listed, ({ id }) => describe(connection, id));
  const failing = runs.flatMap((run) =>
    run?.raw.pendingActivities?.some(({ lastFailure }) => lastFailure)
      ? run.workflowId.split('/').slice(2).join('/')
      : [],
  );
  return { waiting: count, failing };
}
