import type { WorkflowExecutionDescription } from '@temporalio/client';
import type { Payload } from '@temporalio/common';
import { recordError } from '../../core/format/errors/error-record';
import { KeyConflictError, UndecidedError } from '../../core/format/errors/public-errors';
import { rejection } from '../../core/format/progress';
import { FORMAT, QUERIES, SIGNALS, type Replacement, type Start } from '../../core/format/stored/run';
import { mayBeReplaced } from '../../core/life/run';
import { conflictIdOf, fingerprintOnQueue } from '../../core/runtime/ids';
import { TemporalConnection } from '../connection/connection';
import { isOpen, otherQueueOf, signalRun, startRun, type RunSpec, type Started } from '../runs/runs';
import { eventsOf, type HistoryEvent, secondArgument, signalIn } from '../runs/workflow-events';

// A start with `replace`, whose key already has a run. That run's workflow decides, since only it knows of its attempts.

const FIRST_EVENTS = 100;

function replacementIn({ workflowExecutionSignaledEventAttributes: signal }: HistoryEvent): Payload | undefined {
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
async function isSureToTake(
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
async function isBecoming(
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

async function hasTaken(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
  spec: RunSpec,
  id: string,
): Promise<boolean> {
  const { input, start, memo, startAtMs } = spec;
  const replacement: Replacement = { id, input, memo, start: { ...start, startAtMs } };
  // This very start may have been made before, with its reply lost.
  const wasTaken = async (): Promise<boolean> =>
    (await secondArgument(connection, spec.id))?.replacements?.includes(id) === true;
  if (await wasTaken()) return true;
  if (!isOpen(run)) return false;
  // Where only a worker can decide, its absence must be found before anything is sent.
  if (!(await isSureToTake(connection, run))) await connection.query(run.workflowId, QUERIES.replacements);
  if (!(await signalRun(connection, run, SIGNALS.replace, [replacement], { wakes: true }))) return false;
  return isTaken(connection, run, id).catch((cause: unknown) => {
    const message = `${spec.id} has been sent the replacement, and nobody has said whether it takes it; send the same start again to find out`;
    throw new UndecidedError(message, { cause });
  });
}

/** Like `startRun`, but a start that names a replacement replaces the run that it meets, or is in conflict with it. */
export async function startOrReplace(connection: TemporalConnection, spec: RunSpec): Promise<Started> {
  const started = await startRun(connection, spec);
  const [id] = spec.start.replacements ?? [];
  if (started.how === 'started' || otherQueueOf(connection, started.existing)) return started;
  const { how, existing } = started;
  const isItsRun =
    id === undefined
      ? how === 'joined' || (await isBecoming(connection, existing, spec))
      : await hasTaken(connection, existing, spec, id);
  return { how: isItsRun ? 'joined' : 'conflict', existing };
}

export function conflictOf(
  connection: TemporalConnection,
  { id, start }: RunSpec,
  existing: WorkflowExecutionDescription,
): KeyConflictError {
  const heldOn = otherQueueOf(connection, existing);
  const tooLate = `${id} has begun its attempts or has ended, so it can no longer be replaced; use another key`;
  return new KeyConflictError(id, heldOn, start.replacements && !heldOn ? tooLate : undefined);
}

/** For a start that nobody waits for: a run that only parks it beside the one that has its key, on this task queue. */
export function conflictSpecOf(
  connection: TemporalConnection,
  spec: RunSpec,
  existing: WorkflowExecutionDescription,
): RunSpec {
  const { id, start } = spec;
  const [fingerprint = ''] = spec.memo.fingerprints;
  const variant = otherQueueOf(connection, existing)
    ? fingerprintOnQueue(fingerprint, connection.settings.taskQueue)
    : fingerprint;
  const ending = rejection(
    'conflict',
    recordError(conflictOf(connection, spec, existing)),
    start.progress ?? start.ending?.progress,
  );
  const { key = id.slice(spec.name.length + 1), keyGiven, source, pinned } = start;
  const parked: Start = { dogged: FORMAT, key, keyGiven, variant, pinned, source, conflictsWith: id, ending };
  return {
    ...spec,
    id: conflictIdOf(id, variant),
    start: parked,
    startAtMs: undefined,
    memo: { ...spec.memo, keyOpen: undefined },
  };
}
