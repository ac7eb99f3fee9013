// Reading a batch's workflow.
import type { WorkflowExecutionDescription } from '@temporalio/client';
import { BATCH_QUERY, type BatchNews, type BatchState } from '../../core/format/stored/batch';
import { TemporalConnection } from '../connection/connection';
import { describe, isOpen, pendingOf } from './runs';

/** What its activity last reported, or else what its workflow has, for which a worker must be running. */
export async function latestBatchState(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
  timeoutMs?: number,
): Promise<BatchState> {
  const reported = (await pendingOf<BatchState>(connection, run))?.progress;
  return reported ?? connection.query<BatchState>(run.workflowId, BATCH_QUERY, { timeoutMs });
}

export async function newsOfBatch(connection: TemporalConnection, id: string): Promise<BatchNews> {
  const run = await describe(connection, id);
  return { state: run && (await latestBatchState(connection, run)), isOver: !isOpen(run) };
}
