// What a person can do to open runs: hurry them, or cancel them.
import { randomUUID } from 'node:crypto';
import type { WorkflowExecutionDescription } from '@temporalio/client';
import { FOR_ITS_START, forAWorkerOn } from '../../core/format/progress';
import { BATCH_WORKFLOW } from '../../core/format/stored/batch';
import { type CancelNote, SIGNALS } from '../../core/format/stored/run';
import { ConfigurationError, onlyFields, refuse } from '../../core/policy/check-settings';
import { eachAtMost } from '../../core/runtime/timers';
import type { TemporalConnection } from '../connection/connection';
import { type AuditOptions, checkAudit } from '../dead-letters/change-request';
import { READS_AT_ONCE } from '../dead-letters/find';
import { plannedStartMs } from '../starts/replace';
import { type RunFilter, type OpenRun, openRuns } from './open-runs';
import { isOpen, signalRun } from './runs';
import { findRun, isDelayed, RunNotFoundError, statusOfRun } from './status';
import { msOf } from '../connection/visibility';
import { type HistoryEvent, eventsOf } from './workflow-events';

/**
 * Who cancels a run, and why.
 *
 * @example
 * await client.cancel('charge/42', { by: 'support', note: 'the customer rang', discard: true });
 */
export interface CancelOptions extends AuditOptions {
  /**
   * Leave no open dead letter, unless a call is in doubt. Not for a batch.
   *
   * @default false
   */
  discard?: boolean;
}

/**
 * What came of steering many runs.
 *
 * @example
 * const { succeeded, skipped } = await client.retryAll({ operation: charge });
 */
export interface SteerResult {
  total: number;
  /** Those that were told. */
  succeeded: number;
  /** Those that had ended, or were refused, with the reason. */
  skipped: { id: string; message: string }[];
}

/**
 * A filter, or runs that `runs` has already given.
 *
 * @example
 * await client.cancelAll([{ id: 'charge/42' }, { id: 'charge/43' }]);
 */
export type RunSelection = RunFilter | readonly Pick<OpenRun, 'id'>[];

function reasonFor({ id }: CancelNote): string {
  return `see the signal ${SIGNALS.cancelNote} ${id}`;
}

async function openRun(connection: TemporalConnection, id: string): Promise<WorkflowExecutionDescription> {
  const run = await findRun(connection, id);
  if (!isOpen(run)) throw new RunNotFoundError(`${id} has already ended`);
  return run;
}

async function hurry(connection: TemporalConnection, run: WorkflowExecutionDescription, wakes: boolean): Promise<void> {
  if (!(await signalRun(connection, run, SIGNALS.retryNow, [], { wakes })))
    throw new RunNotFoundError(`${run.workflowId} has already ended`);
}

export async function retryNow(connection: TemporalConnection, id: string): Promise<void> {
  const run = await openRun(connection, id);
  await hurry(connection, run, await isDelayed(connection, run));
}

/** For one of many: whoever hurries the retries after an outage does not mean next month's renewals. */
export async function retryIfDue(connection: TemporalConnection, id: string): Promise<void> {
  const run = await openRun(connection, id);
  if (run.type === BATCH_WORKFLOW) return hurry(connection, run, false);
  const { waitingFor, nextAttemptAt, attempts } = await statusOfRun(connection, run);
  // While a worker prepares a run, as after a replacement, its wait has not begun and its status says nothing of it.
  const isBeingPrepared = !waitingFor && attempts.length === 0 && !run.raw.pendingActivities?.length;
  const plannedMs = isBeingPrepared ? await plannedStartMs(connection, run) : undefined;
  if (waitingFor === FOR_ITS_START || plannedMs !== undefined) {
    const startAt = plannedMs === undefined ? nextAttemptAt : new Date(plannedMs).toISOString();
    throw new ConfigurationError(`${id} is not to start until ${startAt}; to start it now, give its id alone`);
  }
  if (waitingFor === forAWorkerOn(run.taskQueue))
    throw new ConfigurationError(`${id} waits for ${waitingFor}, without which nobody can tell whether it is due`);
  await hurry(connection, run, false);
}

export function checkCancelOptions(options: CancelOptions): CancelOptions {
  onlyFields("cancel's options", options, ['by', 'note', 'discard']);
  const { discard } = options;
  if (discard !== undefined && typeof discard !== 'boolean') refuse('discard', discard, 'true or false');
  return { ...checkAudit(options), discard };
}

/** The note goes as a signal, since a codec covers that and not a cancel's reason. */
export async function cancel(connection: TemporalConnection, id: string, options: CancelOptions = {}): Promise<void> {
  const note: CancelNote = { id: randomUUID(), ...checkCancelOptions(options) };
  const run = await openRun(connection, id);
  if (note.discard && run.type === BATCH_WORKFLOW)
    throw new ConfigurationError(`${id} is a batch; cancel it without discard, then discard its dead letters`);
  const hasNote = Boolean(note.by || note.note || note.discard);
  if (hasNote) await signalRun(connection, run, SIGNALS.cancelNote, [note]);
  const request = {
    namespace: connection.settings.namespace,
    workflowExecution: { workflowId: run.workflowId },
    identity: connection.temporal.options.identity,
    requestId: note.id,
    reason: hasNote ? reasonFor(note) : undefined,
  };
  await connection.call(({ workflowService }) => workflowService.requestCancelWorkflowExecution(request));
}

/** When this workflow run was asked to cancel, and by whom if they said. Only the first request counts. */
export async function cancelIn(
  connection: TemporalConnection,
  workflowId: string,
  events: HistoryEvent[],
): Promise<{ atMs: number; note?: CancelNote } | undefined> {
  const asked = events.find((event) => event.workflowExecutionCancelRequestedEventAttributes);
  if (!asked) return undefined;
  const atMs = msOf(asked.eventTime);
  for (const { workflowExecutionSignaledEventAttributes: signal } of events) {
    if (signal?.signalName !== SIGNALS.cancelNote) continue;
    const note = await connection
      .decode<CancelNote | null>(signal.input?.payloads?.[0], workflowId)
      .catch(() => undefined);
    if (note && reasonFor(note) === asked.workflowExecutionCancelRequestedEventAttributes?.cause) return { atMs, note };
  }
  return { atMs };
}

export async function cancelNoteOf(
  connection: TemporalConnection,
  workflowId: string,
  runId: string,
): Promise<CancelNote | undefined> {
  return (await cancelIn(connection, workflowId, await eventsOf(connection, workflowId, runId)))?.note;
}

/** The selection is fixed first, so that runs which start meanwhile are left alone. */
export async function steerAll(
  connection: TemporalConnection,
  selection: RunSelection,
  steer: (id: string) => Promise<void>,
): Promise<SteerResult> {
  const ids: string[] = [];
  const runs = Array.isArray(selection)
    ? (selection as OpenRun[])
    : openRuns(connection, (selection as RunFilter | undefined) ?? (null as never));
  for await (const { id } of runs) ids.push(id);
  const skipped: SteerResult['skipped'] = [];
  await eachAtMost(READS_AT_ONCE, ids, (id) =>
    steer(id).catch((error: unknown) => {
      if (!(error instanceof RunNotFoundError || error instanceof ConfigurationError)) throw error;
      skipped.push({ id, message: error.message });
    }),
  );
  return { total: ids.length, succeeded: ids.length - skipped.length, skipped };
}
