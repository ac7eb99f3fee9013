// To answer a query, Temporal's SDK replays a workflow to the very end of its history, and keeps that copy. If the last
// events still wait for their workflow task, it runs them by an old clock, and apart from those that come next. Whatever
// the copy then decides may never replay, which strands the workflow. Failing the query makes the SDK drop the copy.
import { Worker, type WorkerOptions } from '@temporalio/worker';
import type { TemporalConnection } from '../client/connection/connection';
import { AHEAD_OF_HISTORY } from '../core/format/stored/run';
import { eventsOf, type HistoryEvent } from '../client/runs/workflow-events';

type Creating = Parameters<Worker['createWorkflow']>;
type Copy = Awaited<ReturnType<Worker['createWorkflow']>>;

/** The SDK's id for a query that comes by itself, and not with a workflow task. */
const LONE_QUERY = 'legacy_query';

function endsWorkflow(event: HistoryEvent): boolean {
  return Boolean(event.workflowExecutionTerminatedEventAttributes ?? event.workflowExecutionTimedOutEventAttributes);
}

/** Whether a copy that has run up to this event has done what no workflow task has, in a workflow that may go on. */
export function isAheadOf(events: HistoryEvent[], lastEventId: number): boolean {
  const [run, next] = [events.slice(0, lastEventId), events[lastEventId]];
  if (events.some(endsWorkflow) || next?.workflowTaskCompletedEventAttributes) return false;
  const scheduledAt = run.findLastIndex((event) => event.workflowTaskScheduledEventAttributes);
  return scheduledAt > run.findLastIndex((event) => event.workflowTaskCompletedEventAttributes);
}

function keepInStep(connection: TemporalConnection, { workflow, info: { workflowId, runId } }: Copy): void {
  const activate = workflow.activate.bind(workflow);
  /** The last event that it has run, if that was in a replay. */
  let replayedTo: number | undefined;
  workflow.activate = async (activation) => {
    const { jobs, isReplaying, historyLength } = activation;
    const query = jobs?.[0]?.queryWorkflow;
    if (!query) replayedTo = isReplaying ? Number(historyLength) : undefined;
    // Where the SDK has read past that event, its task was finished, and Temporal need not be asked.
    if (query?.queryId !== LONE_QUERY || replayedTo !== Number(historyLength)) return activate(activation);
    if (isAheadOf(await eventsOf(connection, workflowId, runId), replayedTo))
      return { runId, failed: { failure: { message: AHEAD_OF_HISTORY } } };
    replayedTo = undefined;
    return activate(activation);
  };
}

/** Like `Worker.create`, but the worker keeps no copy of a workflow that is ahead of its history. */
export function createWorkflowWorker(connection: TemporalConnection, options: WorkerOptions): Promise<Worker> {
  class WorkerInStep extends Worker {
    protected override async createWorkflow(...creating: Creating): Promise<Copy> {
      const copy = await super.createWorkflow(...creating);
      keepInStep(connection, copy);
      return copy;
    }
  }
  return WorkerInStep.create(options);
}
