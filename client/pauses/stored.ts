// The pauses of a task queue are the history of one workflow that no worker runs. Temporal puts its signals in order, so
// a pause needs no worker, and two people who change them at once lose nothing.
import type { WorkflowExecutionDescription } from '@temporalio/client';
import { CHANGE_SIGNAL, type Pause, type PauseChange, PAUSES_WORKFLOW } from '../../core/format/stored-pauses';
import { FORMAT } from '../../core/format/stored-run';
import type { TemporalConnection } from '../connection';
import { eventsOf } from '../history';
import { describe } from '../runs';

/** Every process reads the whole history after each change, so it is begun anew long before Temporal's limits. */
const LONG_HISTORY = 200;

export interface StoredPauses {
  run?: WorkflowExecutionDescription;
  /** Oldest first. */
  changes: PauseChange[];
}

function placeOf({ settings: { taskQueue } }: TemporalConnection): { workflowId: string; taskQueue: string } {
  return { workflowId: `dogged.pauses/${taskQueue}`, taskQueue: `${taskQueue}/pauses` };
}

/** Anyone can send a workflow a signal. */
function isChange(value: unknown): value is PauseChange {
  const { dogged, operation } = (value ?? {}) as Partial<PauseChange>;
  return dogged === FORMAT && typeof operation === 'string';
}

async function changesIn(
  connection: TemporalConnection,
  { workflowId, runId }: WorkflowExecutionDescription,
): Promise<PauseChange[]> {
  const payloads = (await eventsOf(connection, workflowId, runId)).flatMap(
    (event) =>
      (event.workflowExecutionStartedEventAttributes ?? event.workflowExecutionSignaledEventAttributes)?.input
        ?.payloads ?? [],
  );
  const values = await Promise.all(
    payloads.map((payload) => connection.decode(payload, workflowId).catch(() => undefined)),
  );
  return values.flat().filter(isChange);
}

/** One call where nothing has changed since `known`. */
export async function readPauses(
  connection: TemporalConnection,
  known?: StoredPauses,
  timeoutMs?: number,
): Promise<StoredPauses> {
  const run = await describe(connection, placeOf(connection).workflowId, timeoutMs);
  if (!run) return { changes: [] };
  const isSame = run.runId === known?.run?.runId && run.historyLength === known.run.historyLength;
  return isSame ? known : { run, changes: await changesIn(connection, run) };
}

/** The latest pause of each operation, though it may have run out. */
export function pausesIn({ changes }: StoredPauses): Map<string, Pause> {
  const pauses = new Map<string, Pause>();
  for (const { operation, pause } of changes) {
    if (pause) pauses.set(operation, pause);
    else pauses.delete(operation);
  }
  return pauses;
}

function summaryOf(stored: StoredPauses): PauseChange[] {
  return [...pausesIn(stored)].map(([operation, pause]) => ({ dogged: FORMAT, operation, pause }));
}

async function signal(connection: TemporalConnection, stored: StoredPauses, change: PauseChange): Promise<void> {
  const options = { ...placeOf(connection), args: [summaryOf(stored)], signal: CHANGE_SIGNAL, signalArgs: [change] };
  await connection.call(({ workflow }) => workflow.signalWithStart(PAUSES_WORKFLOW, options));
}

/** Temporal swaps the old run for the new in one step. What reached the old one since it was read is sent again. */
async function beginAnew(connection: TemporalConnection, stored: Required<StoredPauses>): Promise<void> {
  const options = {
    ...placeOf(connection),
    args: [summaryOf(stored)],
    workflowIdConflictPolicy: 'TERMINATE_EXISTING' as const,
  };
  await connection.call(({ workflow }) => workflow.start(PAUSES_WORKFLOW, options));
  for (const missed of (await changesIn(connection, stored.run)).slice(stored.changes.length))
    await signal(connection, stored, missed);
}

export async function storeChange(
  connection: TemporalConnection,
  before: StoredPauses,
  change: PauseChange,
): Promise<void> {
  const { run, changes } = before;
  if (run && run.historyLength > LONG_HISTORY) await beginAnew(connection, { run, changes });
  await signal(connection, before, change);
}
