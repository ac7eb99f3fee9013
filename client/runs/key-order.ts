import type { WorkflowExecutionDescription } from '@temporalio/client';
import { type Batch, BATCH_WORKFLOW } from '../../core/format/stored/batch';
import { unpack } from '../../core/runtime/pack';
import type { TemporalConnection } from '../connection/connection';
import { describe, isOpen, wasCutOff } from './runs';
import { ownArgument, secondArgument } from './workflow-events';

async function waitedFor(
  connection: TemporalConnection,
  { type, workflowId, runId }: WorkflowExecutionDescription,
): Promise<string[]> {
  const waiters =
    type === BATCH_WORKFLOW
      ? unpack((await ownArgument<Batch>(connection, workflowId, runId)).events)
      : [await secondArgument(connection, workflowId, runId)];
  return waiters.flatMap((waiter) => waiter?.after ?? []);
}

/** Whether the run or batch is still open. One that was cut off while it waited its turn stands for those that it waited for. */
export async function isStillAhead(connection: TemporalConnection, id: string): Promise<boolean> {
  const ids = new Set([id]);
  for (const next of ids) {
    const run = await describe(connection, next);
    if (isOpen(run)) return true;
    if (run && wasCutOff(run)) for (const earlier of await waitedFor(connection, run)) ids.add(earlier);
  }
  return false;
}
