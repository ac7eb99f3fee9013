// What a person can do to open runs: hurry them, or cancel them.
import { randomUUID } from 'node:crypto';
import type { WorkflowExecutionDescription } from '@temporalio/client';
import { KeyConflictError } from '../../core/format/errors/public-errors';
import { FOR_ITS_START, forAWorkerOn } from '../../core/format/progress';
import type { CancelNote } from '../../core/format/stored/answers';
import { BATCH_WORKFLOW } from '../../core/format/stored/batch';
import type { LetterMemo } from '../../core/format/stored/dead-letter';
import { SIGNALS } from '../../core/format/stored/run';
import { autoRedriveAtMs } from '../../core/life/letter';
import { isName } from '../../core/operation/operation';
import { ConfigurationError, onlyFields, refuse } from '../../core/policy/check-settings';
import { gathered } from '../../core/runtime/collections';
import { eachAtMost, pause } from '../../core/runtime/timers';
import { GRPC, grpcCodeOf, isRefusedLogin, type TemporalConnection } from '../connection/connection';
import { refuseUndefinedLabel } from '../connection/label-filter';
import { msOf } from '../connection/visibility';
import { type AuditOptions, checkAudit } from '../dead-letters/change-request';
import { READS_AT_ONCE } from '../dead-letters/find';
import { readLetter } from '../dead-letters/read';
import { plannedStartMs } from '../starts/replace';
import { type RunFilter, type OpenRun, openRuns } from './open-runs';
import { isDelayed } from './open-status';
import { openLetterAt, type HeldBy, type Owner, ownerOf, ownerOfEvent } from './owner';
import { describe, isOpen, memoOfRun, signalRun } from './runs';
import { findRun, noSuchRun, runIfKept, RunNotFoundError, statusOfRun } from './status';
import { isUsersWorkflow } from './users-workflows';
import { type HistoryEvent, eventsOf, signalIn } from './workflow-events';

/**
 * Who cancels a run, and why.
 *
 * @example
 * await client.cancel('charge/42', { by: 'support', note: 'the customer rang', discard: true });
 */
export interface CancelOptions extends AuditOptions {
  /**
   * Leave no open dead letter, unless a call is pending, or in doubt with no `reconcile` to ask. Not for a batch.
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

const REDRIVE_SHOWS_WITHIN_MS = 15_000;
const LOOK_EVERY_MS = 50;

const NOBODY: Owner = { is: 'nobody' };

/** A start that was refused as a conflict has no say over the key, nor has a user's workflow over the step that failed it. */
async function ownerAfter(connection: TemporalConnection, run: WorkflowExecutionDescription): Promise<Owner> {
  if (run.type === BATCH_WORKFLOW || (await isUsersWorkflow(connection, run))) return NOBODY;
  return ownerOf(connection, run.workflowId).catch((error: unknown) =>
    error instanceof KeyConflictError ? NOBODY : Promise.reject(error),
  );
}

/** Its run is past the retention, or it is an event of a batch. */
async function ownerWithNoRun(connection: TemporalConnection, id: string): Promise<Owner> {
  const [operation, ...parts] = id.split('/');
  const key = parts.join('/');
  if (!operation || !isName(operation) || key === '') return NOBODY;
  const owner = await ownerOf(connection, id);
  if (owner.is !== 'nobody') return owner;
  const event = await ownerOfEvent(connection, operation, key);
  if (event.is === 'busy') throw new RunNotFoundError(`${id} is being redriven in a batch; steer that batch`);
  return event.is === 'open' ? ownerOf(connection, id, event.letterId) : NOBODY;
}

/** A start by name, or from another SDK, is steered as the run that it stands in for. */
async function ownerToSteer(connection: TemporalConnection, id: string): Promise<HeldBy> {
  const run = await runIfKept(connection, id);
  if (run && isOpen(run)) return { is: 'run', workflow: run };
  const owner = await (run ? ownerAfter(connection, run) : ownerWithNoRun(connection, id));
  if (owner.is !== 'nobody') return owner;
  throw run ? new RunNotFoundError(`${id} has already ended`) : await noSuchRun(connection, id);
}

function hurry(connection: TemporalConnection, run: WorkflowExecutionDescription, wakes = false): Promise<boolean> {
  return signalRun(connection, run, SIGNALS.retryNow, [], { wakes });
}

async function refuseIfAWorkflow(connection: TemporalConnection, run: WorkflowExecutionDescription): Promise<void> {
  if (await isUsersWorkflow(connection, run))
    throw new ConfigurationError(`${run.workflowId} is a workflow of your own, and makes no attempts; retry its step`);
}

/** A dead letter's only wait is for its next automatic redrive. */
export async function retryNow(connection: TemporalConnection, id: string): Promise<void> {
  for (;;) {
    const { is, workflow } = await ownerToSteer(connection, id);
    if (is === 'letter' && autoRedriveAtMs(await readLetter(connection, workflow.workflowId)) === undefined)
      throw new RunNotFoundError(`${id} has already ended; to run it again, redrive ${workflow.workflowId}`);
    await refuseIfAWorkflow(connection, workflow);
    if (await hurry(connection, workflow, is === 'run' && (await isDelayed(connection, workflow)))) return;
  }
}

/** Whoever hurries the retries after an outage does not mean next month's renewals. */
async function refuseIfNotDue(
  connection: TemporalConnection,
  id: string,
  run: WorkflowExecutionDescription,
): Promise<void> {
  await refuseIfAWorkflow(connection, run);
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
}

/** For one of many. */
export async function retryIfDue(connection: TemporalConnection, id: string): Promise<void> {
  const run = await findRun(connection, id);
  if (isOpen(run) && run.type !== BATCH_WORKFLOW) await refuseIfNotDue(connection, id, run);
  if (!isOpen(run) || !(await hurry(connection, run))) throw new RunNotFoundError(`${id} has already ended`);
}

export function checkCancelOptions(options: CancelOptions): CancelOptions {
  onlyFields("cancel's options", options, ['by', 'note', 'discard']);
  const { discard } = options;
  if (discard !== undefined && typeof discard !== 'boolean') refuse('discard', discard, 'true or false');
  return { ...checkAudit(options), discard };
}

/** A batch, a workflow of the user's own, and Temporal's UI know only Temporal's own cancel. */
function cancelInTemporal(
  connection: TemporalConnection,
  { workflowId, raw }: WorkflowExecutionDescription,
): Promise<boolean> {
  const request = {
    namespace: connection.settings.namespace,
    workflowExecution: { workflowId },
    // Not the redrive that may have taken its id by now.
    firstExecutionRunId: raw.workflowExecutionInfo?.firstRunId,
    identity: connection.temporal.options.identity,
    requestId: randomUUID(),
  };
  return connection
    .call(({ workflowService }) => workflowService.requestCancelWorkflowExecution(request))
    .then(
      () => true,
      (error: unknown) => (grpcCodeOf(error) === GRPC.notFound ? false : Promise.reject(error)),
    );
}

/** A dead letter may have begun a redrive just as the cancel came. It passes the cancel on, but that may take a while. */
async function cancelItsRedrive(
  connection: TemporalConnection,
  id: string,
  { workflowId }: WorkflowExecutionDescription,
  note: CancelNote,
): Promise<void> {
  for (const untilMs = Date.now() + REDRIVE_SHOWS_WITHIN_MS; Date.now() < untilMs; await pause(LOOK_EVERY_MS)) {
    const letter = await openLetterAt(connection, workflowId);
    const isRedriving = memoOfRun<LetterMemo>(letter)?.state === 'redriving';
    if (!isRedriving && !letter?.raw.pendingWorkflowTask?.startedTime) return;
    const run = isRedriving ? await describe(connection, id) : undefined;
    if (run && isOpen(run) && (await signalRun(connection, run, SIGNALS.cancel, [note]))) return;
  }
}

/** It goes as a signal: Temporal refuses that once the workflow has closed, and would accept a cancel. */
export async function cancel(connection: TemporalConnection, id: string, options: CancelOptions = {}): Promise<void> {
  const note: CancelNote = { id: randomUUID(), ...checkCancelOptions(options) };
  for (;;) {
    const { is, workflow } = await ownerToSteer(connection, id);
    if (note.discard && workflow.type === BATCH_WORKFLOW)
      throw new ConfigurationError(`${id} is a batch; cancel it without discard, then discard its dead letters`);
    if (!(await signalRun(connection, workflow, SIGNALS.cancel, [note]))) continue;
    if (is === 'run') await cancelInTemporal(connection, workflow);
    else await cancelItsRedrive(connection, id, workflow, note);
    return;
  }
}

/** When this workflow run was first asked to cancel, and by whom if they said. */
export async function cancelIn(
  connection: TemporalConnection,
  workflowId: string,
  events: HistoryEvent[],
): Promise<{ atMs: number; note?: CancelNote } | undefined> {
  const asked = events.find(
    (event) => event.workflowExecutionCancelRequestedEventAttributes ?? signalIn(event) === SIGNALS.cancel,
  );
  if (!asked) return undefined;
  const atMs = msOf(asked.eventTime);
  const reason = asked.workflowExecutionCancelRequestedEventAttributes?.cause;
  for (const { workflowExecutionSignaledEventAttributes: signal } of events) {
    if (signal?.signalName !== SIGNALS.cancel && signal?.signalName !== SIGNALS.cancelNote) continue;
    const note = await connection
      .decode<CancelNote | null>(signal.input?.payloads?.[0], workflowId)
      .catch(() => undefined);
    if (note && (signal.signalName === SIGNALS.cancel || reason?.endsWith(note.id))) return { atMs, note };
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
  select = (filter: RunFilter): Promise<Pick<OpenRun, 'id'>[]> => gathered(openRuns(connection, filter)),
): Promise<SteerResult> {
  refuseUndefinedLabel(selection);
  const runs = Array.isArray(selection)
    ? (selection as OpenRun[])
    : await select((selection as RunFilter | undefined) ?? (null as never));
  const ids = runs.map(({ id }) => id);
  const skipped: SteerResult['skipped'] = [];
  await eachAtMost(READS_AT_ONCE, ids, (id) =>
    steer(id).catch((error: unknown) => {
      if (!(error instanceof RunNotFoundError || error instanceof ConfigurationError) || isRefusedLogin(error))
        throw error;
      skipped.push({ id, message: error.message });
    }),
  );
  return { total: ids.length, succeeded: ids.length - skipped.length, skipped };
}
