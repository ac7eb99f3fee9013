// A task queue may also have users' own workflows, such as a checkout. They make no attempts: their steps do.
import { WorkflowFailedError, type WorkflowExecutionDescription } from '@temporalio/client';
import { recordError } from '../../core/format/errors/error-record';
import { failedBy } from '../../core/format/errors/workflow-failure';
import { SAGA_GUARD_WORKFLOW } from '../../core/format/stored/saga';
import type { TemporalConnection } from '../connection/connection';
import { type Listed, listPage, onOwnQueue, quoted } from '../connection/visibility';
import type { Standing } from './open-status';
import { describe, isOpen, memoOfRun } from './runs';
import { eventsOf, type HistoryEvent } from './workflow-events';

/** A run shows what it is in its first workflow task, and a workflow of the user's own at its first step. */
const FIRST_EVENTS = 200;

function activityIn(event: HistoryEvent): string | undefined {
  const [local] = event.markerRecordedEventAttributes?.details?.data?.payloads ?? [];
  if (!local?.data) return event.activityTaskScheduledEventAttributes?.activityType?.name ?? undefined;
  return /"activity_type":"([^"]*)"/.exec(Buffer.from(local.data).toString())?.[1];
}

function startsAStep(event: HistoryEvent, ownType: string): boolean {
  const { workflowType, memo } = event.startChildWorkflowExecutionInitiatedEventAttributes ?? {};
  return (
    workflowType?.name === SAGA_GUARD_WORKFLOW || (Boolean(memo?.fields?.dogged) && workflowType?.name !== ownType)
  );
}

/** A run that another SDK has started has no memo either, so history tells the two apart. It needs no worker. */
export async function isUsersWorkflow(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
): Promise<boolean> {
  if (memoOfRun(run) !== undefined || run.type.startsWith('dogged.')) return false;
  const events = await eventsOf(connection, run.workflowId, run.runId, FIRST_EVENTS);
  if (events.some((event) => startsAStep(event, run.type))) return true;
  const hasRun = !run.raw.pendingWorkflowTask && events.some((event) => event.workflowTaskCompletedEventAttributes);
  return hasRun && !events.some((event) => activityIn(event)?.startsWith('dogged.'));
}

/** Goes by one workflow of that name: `sample`, or else the latest. */
export async function isNameOfAWorkflow(
  connection: TemporalConnection,
  name: string,
  sample?: Listed<unknown>,
): Promise<boolean> {
  const query = `${onOwnQueue(connection)} AND WorkflowType = ${quoted(name)}`;
  const listed = sample ?? (await listPage(connection, query, 1)).listed[0];
  const run = listed && listed.memo === undefined && (await describe(connection, listed.id, { runId: listed.runId }));
  return run ? isUsersWorkflow(connection, run) : false;
}

/** One that fails with a step's failure has that step's error, and none of its attempts or its dead letter. */
export async function standingOfWorkflow(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
): Promise<Standing> {
  const own = { isWorkflow: true as const, attempts: [] };
  if (isOpen(run)) return { ...own, state: 'running' };
  try {
    const value: unknown = await connection.poll(() => connection.temporal.workflow.result(run.workflowId, run.runId));
    return { ...own, state: 'succeeded', value };
  } catch (error) {
    if (!(error instanceof WorkflowFailedError)) throw error;
    if (run.status.name === 'CANCELLED') return { ...own, state: 'failed', reason: 'cancelled' };
    const { failure } = failedBy(error.cause);
    return { ...own, state: 'failed', error: failure.attempts.length > 0 ? failure.error : recordError(error.cause) };
  }
}
