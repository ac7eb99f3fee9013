// What all processes of a task queue must agree on is the history of one workflow that no worker runs. Temporal puts its
// signals in order, so a change needs no worker, and two that are made at once lose nothing.
import type { WorkflowExecutionDescription } from '@temporalio/client';
import type { Payload } from '@temporalio/common';
import { CHANGE_SIGNAL } from '../../core/format/stored/pauses';
import type { TemporalConnection } from '../connection/connection';
import { describe, isOpen, unlessOvertaken } from '../runs/runs';
import { eventsOf } from '../runs/workflow-events';

export interface ChangeLog<Change> {
  /** Its workflow's type is `dogged.<name>`. */
  name: 'pauses' | 'breakers';
  /** Anyone can send a workflow a signal. */
  isChange(value: unknown): value is Change;
  /** The fewest changes that say the same. */
  summaryOf(changes: Change[]): Change[];
}

export interface StoredChanges<Change> {
  run?: WorkflowExecutionDescription;
  /** Oldest first. */
  changes: Change[];
}

/** Every process reads the whole history after each change, so it is begun anew long before Temporal's limits. */
const LONG_HISTORY = 200;
const LEFT_CLOSED_MS = 60_000;

function placeOf(
  { settings: { taskQueue } }: TemporalConnection,
  name: string,
): { workflowId: string; taskQueue: string } {
  return { workflowId: `dogged.${name}/${taskQueue}`, taskQueue: `${taskQueue}/${name}` };
}

/** A codec that fails may be hiding a pause, so that is thrown. What was never encoded, or is no JSON, is someone's junk. */
async function valueIn(connection: TemporalConnection, payload: Payload, workflowId: string): Promise<unknown> {
  const context = { type: 'workflow', namespace: connection.settings.namespace, workflowId } as const;
  const isPlain = Buffer.from(payload.metadata?.encoding ?? []).toString() === 'json/plain';
  const unwrapped = await connection
    .unwrap(payload, context)
    .catch((error: unknown) => (isPlain ? payload : Promise.reject(error)));
  try {
    return connection.read(unwrapped);
  } catch {
    return undefined;
  }
}

async function valuesIn(
  connection: TemporalConnection,
  { workflowId, runId }: WorkflowExecutionDescription,
): Promise<unknown[]> {
  const payloads = (await eventsOf(connection, workflowId, runId)).flatMap(
    (event) =>
      (event.workflowExecutionStartedEventAttributes ?? event.workflowExecutionSignaledEventAttributes)?.input
        ?.payloads ?? [],
  );
  return (await Promise.all(payloads.map((payload) => valueIn(connection, payload, workflowId)))).flat();
}

/** One call where nothing has changed since `known`. */
export async function readChanges<Change>(
  connection: TemporalConnection,
  log: ChangeLog<Change>,
  known?: StoredChanges<Change>,
): Promise<StoredChanges<Change>> {
  const run = await describe(connection, placeOf(connection, log.name).workflowId);
  if (!run) return { changes: [] };
  const isSame = run.runId === known?.run?.runId && run.historyLength === known.run.historyLength;
  return isSame ? known : { run, changes: (await valuesIn(connection, run)).filter(log.isChange) };
}

/** Only from a run that has closed, since only then can nothing be added to what was read. */
function beginAnew<Change>(
  connection: TemporalConnection,
  log: ChangeLog<Change>,
  changes: Change[],
): Promise<boolean> {
  const options = { ...placeOf(connection, log.name), args: [log.summaryOf(changes)] };
  return unlessOvertaken(connection.call(({ workflow }) => workflow.start(`dogged.${log.name}`, options)));
}

/** Whoever was beginning it anew may have died half-way, and the retention would then end what it holds. */
export async function reopenIfLeftClosed<Change>(
  connection: TemporalConnection,
  log: ChangeLog<Change>,
  { run, changes }: StoredChanges<Change>,
): Promise<void> {
  const closedForMs = Date.now() - (run?.closeTime?.getTime() ?? Date.now());
  if (closedForMs > LEFT_CLOSED_MS && log.summaryOf(changes).length > 0) await beginAnew(connection, log, changes);
}

/** Each step names the run that was read, so one that comes too late fails, and begins again from a new read. */
export async function storeChange<Change>(
  connection: TemporalConnection,
  log: ChangeLog<Change>,
  change: Change,
): Promise<void> {
  for (let isStored = false; !isStored;) {
    const { run, changes } = await readChanges(connection, log);
    if (!run || !isOpen(run)) {
      isStored = await beginAnew(connection, log, [...changes, change]);
      continue;
    }
    const handle = connection.temporal.workflow.getHandle(run.workflowId, run.runId);
    if (run.historyLength > LONG_HISTORY)
      await unlessOvertaken(connection.call(() => handle.terminate('it is begun anew')));
    else isStored = await unlessOvertaken(connection.call(() => handle.signal(CHANGE_SIGNAL, change)));
  }
}
