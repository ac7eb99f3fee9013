// A workflow that is reset, or retried as a whole, schedules its attempts again and remembers nothing of those before.
import { Context } from '@temporalio/activity';
import { startOf } from '../client/history';
import type { TemporalConnection } from '../client/connection';
import { describeRun, pendingOf, resetRunOf } from '../client/runs';
import type { Progress, RunRequest } from '../core/format/stored-run';

/** What the run before the reset had on record, if it was waiting or running then. */
async function progressBefore(
  connection: TemporalConnection,
  workflowId: string,
  originalRunId: string,
  runId: string,
): Promise<Progress | undefined> {
  let progress: Progress | undefined;
  for (let at: string | undefined = originalRunId; at !== undefined && at !== runId;) {
    const run = await describeRun(connection, workflowId, at);
    if (!run) break;
    progress = (await pendingOf(connection, run))?.progress ?? progress;
    at = resetRunOf(run);
  }
  return progress;
}

/** The progress to go on from if this workflow run repeats another, in doubt. Otherwise nothing. */
export async function afterReset(
  connection: TemporalConnection,
  { firstRunId, progress }: RunRequest,
): Promise<Progress | undefined> {
  const { workflowId, runId } = Context.current().info.workflowExecution as { workflowId: string; runId: string };
  if (firstRunId === undefined || runId === firstRunId || runId === progress.checkedRunId) return undefined;
  const { originalExecutionRunId, attempt } = await startOf(connection, workflowId, runId);
  progress.checkedRunId = runId;
  const wasReset = Boolean(originalExecutionRunId) && originalExecutionRunId !== runId;
  if (!wasReset && (attempt ?? 1) === 1) return undefined;
  const earlier = wasReset
    ? await progressBefore(connection, workflowId, originalExecutionRunId ?? '', runId)
    : undefined;
  const fuller = earlier && earlier.count >= progress.count ? earlier : progress;
  return { ...fuller, inDoubt: true, checkedRunId: runId };
}
