import type { WorkflowExecutionDescription } from '@temporalio/client';
import type { Payload } from '@temporalio/common';
import { UndecidedError } from '../../core/format/errors/public-errors';
import { QUERIES, SIGNALS } from '../../core/format/stored/run';
import type { Replacement } from '../../core/format/stored/start';
import { mayBeReplaced } from '../../core/life/inbox';
import { TemporalConnection } from '../connection/connection';
import { isOpen, signalRun, type RunSpec } from '../runs/runs';
import { eventsOf, type HistoryEvent, secondArgument, signalIn } from '../runs/workflow-events';

// A start with `replace`, whose key already has a run. That run's workflow decides, since only it knows of its attempts.

const FIRST_EVENTS = 100;

export function replacementIn({ workflowExecutionSignaledEventAttributes: signal }: HistoryEvent): Payload | undefined {
  return signal?.signalName === SIGNALS.replace ? signal.input?.payloads?.[0] : undefined;
}

/** Whether the run may have done more than wait, or been told to stop. */
function hasMovedOn(event: HistoryEvent): boolean {
  const signalName = signalIn(event);
  return Boolean(
    event.activityTaskScheduledEventAttributes ??
    event.startChildWorkflowExecutionInitiatedEventAttributes ??
    event.workflowExecutionContinuedAsNewEventAttributes ??
    (signalName === SIGNALS.cancel || signalName === SIGNALS.calls),
  );
}

/**
 * A run that has only waited takes a replacement before it does anything else, so no worker need be there to say so.
 * With no `id`: whether it would take one that were sent now.
 */
export async function isSureToTake(
  connection: TemporalConnection,
  { workflowId, runId }: WorkflowExecutionDescription,
  id?: string,
): Promise<boolean> {
  const start = await secondArgument(connection, workflowId, runId);
  if (start && !mayBeReplaced(start)) return false;
  for (const event of await eventsOf(connection, workflowId, runId, FIRST_EVENTS)) {
    if (hasMovedOn(event)) return false;
    if (id && (await connection.decode<Replacement>(replacementIn(event), workflowId))?.id === id) return true;
  }
  return id === undefined;
}

async function isTaken(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
  id: string,
): Promise<boolean> {
  if (await isSureToTake(connection, run, id)) return true;
  return (await connection.query<string[]>(run.workflowId, QUERIES.replacements)).includes(id);
}

async function latestReplacement(
  connection: TemporalConnection,
  { workflowId, runId }: WorkflowExecutionDescription,
): Promise<Replacement | undefined> {
  const events = await eventsOf(connection, workflowId, runId);
  return connection.decode<Replacement>(events.map(replacementIn).findLast(Boolean), workflowId);
}

/** For a run that has made no attempt: the later start that its workflow is to wait for, if there is one. */
export async function plannedStartMs(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
): Promise<number | undefined> {
  const replacement = await latestReplacement(connection, run);
  return (replacement?.start ?? (await secondArgument(connection, run.workflowId, run.runId)))?.startAtMs;
}

/** A run's memo tells of its old input until a worker has carried the replacement out. */
export async function isBecoming(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
  { memo }: RunSpec,
): Promise<boolean> {
  if (!isOpen(run)) return false;
  const latest = await latestReplacement(connection, run);
  return (
    latest !== undefined && latest.memo.fingerprints[0] === memo.fingerprints[0] && isTaken(connection, run, latest.id)
  );
}

/** A worker gives it its labels, since only a worker that knows a subject has made sure that Temporal can index it. */
export function replacementOf({ input, start, memo, startAtMs }: RunSpec, id: string): Replacement {
  return { id, input, memo, start: { ...start, startAtMs, labels: undefined } };
}

/** This very start may have been made before, with its reply lost. */
export async function wasTaken(connection: TemporalConnection, spec: RunSpec, id: string): Promise<boolean> {
  return (await secondArgument(connection, spec.id))?.replacements?.includes(id) === true;
}

export function undecided(spec: RunSpec, cause: unknown): UndecidedError {
  const message = `${spec.id} has been sent the replacement, and nobody has said whether it takes it; send the same start again to find out`;
  return new UndecidedError(message, { cause });
}

export async function hasTaken(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
  spec: RunSpec,
  id: string,
): Promise<boolean> {
  const replacement = replacementOf(spec, id);
  if (await wasTaken(connection, spec, id)) return true;
  if (!isOpen(run)) return false;
  // Where only a worker can decide, its absence must be found before anything is sent.
  if (!(await isSureToTake(connection, run))) await connection.query(run.workflowId, QUERIES.replacements);
  if (!(await signalRun(connection, run, SIGNALS.replace, [replacement], { wakes: true }))) return false;
  return isTaken(connection, run, id).catch((cause: unknown) => Promise.reject(undecided(spec, cause)));
}
