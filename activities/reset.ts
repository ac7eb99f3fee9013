// A workflow that is reset, or retried as a whole, schedules its attempts again and remembers nothing of those before.
import { Context } from '@temporalio/activity';
import { startOf } from '../client/history';
import type { Link } from '../client/link';
import { describeRun, pendingOf, resetRunOf } from '../client/runs';
import type { Progress, RunRequest } from '../core/format/shapes';

/** What the run before the reset had on record, if it was waiting or running then. */
async function progressBefore(
  link: Link,
  workflowId: string,
  originalRunId: string,
  runId: string,
): Promise<Progress | undefined> {
  let progress: Progress | undefined;
  for (let at: string | undefined = originalRunId; at !== undefined && at !== runId;) {
    const run = await describeRun(link, workflowId, at);
    if (!run) break;
    progress = (await pendingOf(link, run))?.progress ?? progress;
    at = resetRunOf(run);
  }
  return progress;
}

/** The progress to go on from if this workflow run repeats another, in doubt. Otherwise nothing. */
export async function afterReset(link: Link, { firstRunId, progress }: RunRequest): Promise<Progress | undefined> {
  const { workflowId, runId } = Context.current().info.workflowExecution as { workflowId: string; runId: string };
  if (firstRunId === undefined || runId === firstRunId || runId === progress.checkedRunId) return undefined;
  const { originalExecutionRunId, attempt } = await startOf(link, workflowId, runId);
  progress.checkedRunId = runId;
  const wasReset = Boolean(originalExecutionRunId) && originalExecutionRunId !== runId;
  if (!wasReset && (attempt ?? 1) === 1) return undefined;
  const earlier = wasReset ? await progressBefore(link, workflowId, originalExecutionRunId ?? '', runId) : undefined;
  const fuller = earlier && earlier.count >= progress.count ? earlier : progress;
  return { ...fuller, inDoubt: true, checkedRunId: runId };
}
