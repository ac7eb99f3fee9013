// Starting and finding the workflows of runs.
import {
  WorkflowExecutionAlreadyStartedError,
  WorkflowFailedError,
  WorkflowNotFoundError,
  type WorkflowExecutionDescription,
} from '@temporalio/client';
import { ApplicationFailure, TerminatedFailure } from '@temporalio/common';
import { KeyConflictError, OperationFailedError } from '../../core/format/errors/public-errors';
import { failedBy } from '../../core/format/errors/workflow-failure';
import { readOutcome, type Outcome } from '../../core/format/outcome';
import type { Pending, WorkflowResult } from '../../core/format/stored/activity-contracts';
import { ERASED } from '../../core/format/stored/erasure';
import { attributesOf, type Labels, listingOf } from '../../core/format/stored/labels';
import {
  FAILURES,
  type Parent,
  type Progress,
  type RunMemo,
  type StoredOutcome,
  type StoredValue,
} from '../../core/format/stored/run';
import type { Start } from '../../core/format/stored/start';
import { clip } from '../../core/format/values/limits';
import { contentOf } from '../../core/operation/input/validate';
import type { Operation } from '../../core/operation/operation';
import { fieldOf } from '../../core/policy/error-classes';
import { GRPC, grpcCodeOf, type TemporalConnection } from '../connection/connection';
import { isOlderThan } from '../connection/server-version';
import { lacksSubjectAttribute, msOf } from '../connection/visibility';
import { withValueHeld } from './held';
import { erasedConflict } from './marks';
import { firstArgument } from './workflow-events';

export interface RunSpec {
  id: string;
  name: string;
  /** Absent for a start by name. */
  operation?: Operation;
  input: StoredValue;
  start: Start;
  memo: RunMemo;
  /** Temporal holds the workflow back until then. */
  startAtMs?: number;
  /** It may take the place of a run that has failed. */
  isAgain?: boolean;
  /** Only a worker can find its labels, so a later start waits in its workflow, where filters can find it meanwhile. */
  isUnparsed?: boolean;
}

export type Started =
  | { how: 'started'; runId: string }
  | { how: 'joined' | 'conflict'; existing: WorkflowExecutionDescription; why?: string };

/** With no `runId`, the id's latest run. `undefined` only where Temporal says that there is none. */
export async function describe(
  connection: TemporalConnection,
  id: string,
  { runId, timeoutMs }: { runId?: string; timeoutMs?: number } = {},
): Promise<WorkflowExecutionDescription | undefined> {
  try {
    return await connection.call((temporal) => temporal.workflow.getHandle(id, runId).describe(), timeoutMs);
  } catch (error) {
    if (error instanceof WorkflowNotFoundError) return undefined;
    throw error;
  }
}

export function isOpen(run: WorkflowExecutionDescription | undefined): boolean {
  return run !== undefined && ['RUNNING', 'PAUSED', 'CONTINUED_AS_NEW'].includes(run.status.name);
}

/** It was ended in a way that lets no code run. */
export function wasCutOff({ status }: Pick<WorkflowExecutionDescription, 'status'>): boolean {
  return status.name === 'TERMINATED' || status.name === 'TIMED_OUT';
}

/** It made no call before then. A later start is held back by Temporal, so this is when that ended. */
export function beganAtMs({ executionTime, startTime }: WorkflowExecutionDescription): number {
  return (executionTime ?? startTime).getTime();
}

/** The workflow run that took this one's place, if this one was reset. */
export function resetRunOf(run: WorkflowExecutionDescription): string | undefined {
  return run.raw.workflowExtendedInfo?.resetRunId || undefined;
}

/** Ids are shared by a whole namespace, so a key may be held by another program's run. */
export function otherQueueOf(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription | undefined,
): string | undefined {
  return run && run.taskQueue !== connection.settings.taskQueue ? run.taskQueue : undefined;
}

/** `undefined` for a run that another SDK started. */
export function memoOfRun<Memo = RunMemo>(run: WorkflowExecutionDescription | undefined): Memo | undefined {
  return run?.memo?.dogged as Memo | undefined;
}

/** The memo of one of Dogged's own workflows. */
export function ownMemo<Memo>(run: WorkflowExecutionDescription): Memo {
  const memo = memoOfRun<Memo>(run);
  if (!memo) throw new Error(`${run.workflowId} was not started by Dogged`);
  return memo;
}

/** Whether an input with this fingerprint joins the run. One from another SDK has no memo, so its history is read. */
export async function joins(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
  fingerprint: string,
  operation: Operation | undefined,
): Promise<boolean> {
  if (otherQueueOf(connection, run)) return false;
  const memo = memoOfRun(run);
  if (memo) return memo.fingerprints.includes(fingerprint);
  const payload = await firstArgument(connection, run.workflowId, run.runId);
  try {
    return contentOf(operation, payload && connection.read(payload)) === fingerprint;
  } catch {
    return false;
  }
}

/** Only a run that has nothing to wait for, and nothing behind it. */
function mayStartFast({ operation, start, startAtMs, isAgain }: RunSpec): boolean {
  const { after, priority, ending, progress, notBeforeMs, replacements } = start;
  const waits = (startAtMs ?? after ?? priority ?? notBeforeMs ?? replacements) !== undefined;
  return operation?.definition.fastStart === true && !waits && !isAgain && !ending && !progress?.attempts.length;
}

/**
 * An older Temporal adds what is left of a start delay to a run that continues as new, as a replaced one does. So there the
 * workflow waits by itself.
 */
async function canDelayStarts(connection: TemporalConnection): Promise<boolean> {
  return !(await isOlderThan(connection, '1.32'));
}

/** Starts the run unless its id has been used, and then says whether that was for the same input. */
export async function startRun(connection: TemporalConnection, spec: RunSpec): Promise<Started> {
  const { id, name, input, memo, operation, startAtMs = 0 } = spec;
  const waitsByItself = startAtMs > Date.now() && (spec.isUnparsed || !(await canDelayStarts(connection)));
  const start = await withValueHeld(connection, waitsByItself ? { ...spec.start, startAtMs } : spec.start, input);
  const priorityKey = start.priority ?? operation?.definition.priority;
  for (;;) {
    const delayMs = waitsByItself ? 0 : startAtMs - Date.now();
    try {
      const handle = await connection.call((temporal) =>
        temporal.workflow.start(name, {
          workflowId: id,
          taskQueue: connection.settings.taskQueue,
          args: [input, mayStartFast(spec) ? { ...start, fast: true } : start],
          ...listingOf(memo, start.labels),
          workflowIdReusePolicy: spec.isAgain ? 'ALLOW_DUPLICATE_FAILED_ONLY' : 'REJECT_DUPLICATE',
          priority: priorityKey === undefined ? undefined : { priorityKey },
          startDelay: delayMs > 0 ? delayMs : undefined,
          requestEagerStart: connection.eager && !connection.closed && delayMs <= 0,
        }),
      );
      return { how: 'started', runId: handle.firstExecutionRunId };
    } catch (error) {
      // No worker has registered the attribute yet. The first that knows the subject gives the run its labels.
      if (start.labels?.subjectMark && lacksSubjectAttribute(error))
        return startRun(connection, { ...spec, start: { ...start, labels: undefined }, isUnparsed: true });
      if (!(error instanceof WorkflowExecutionAlreadyStartedError)) throw error;
    }
    // Absent only if retention removed the run in this instant, which frees the id.
    const existing = await describe(connection, id);
    if (!existing) continue;
    return {
      how: (await joins(connection, existing, memo.fingerprints[0] ?? '', spec.operation)) ? 'joined' : 'conflict',
      existing,
    };
  }
}

interface OwnStart {
  args: unknown[];
  memo?: object;
  labels?: Labels;
  summary?: string;
  signal?: { name: string; argument: unknown };
  /** It may take the place of a run that did not succeed. */
  isAgain?: boolean;
}

/** For Dogged's own workflows, whose ids are not used twice. Resolves to `false` if the id is taken. */
export async function startOnce(
  connection: TemporalConnection,
  type: string,
  workflowId: string,
  { args, memo, labels, summary, signal, isAgain }: OwnStart,
): Promise<boolean> {
  const { taskQueue } = connection.settings;
  const options = {
    workflowId,
    taskQueue,
    args,
    memo: memo && { dogged: memo },
    typedSearchAttributes: attributesOf(labels),
    staticSummary: summary && clip(summary, 190),
    workflowIdReusePolicy: isAgain ? 'ALLOW_DUPLICATE_FAILED_ONLY' : 'REJECT_DUPLICATE',
  } as const;
  try {
    await connection.call<unknown>(({ workflow }) =>
      signal
        ? workflow.signalWithStart(type, { ...options, signal: signal.name, signalArgs: [signal.argument] })
        : workflow.start(type, options),
    );
    return true;
  } catch (error) {
    if (error instanceof WorkflowExecutionAlreadyStartedError) return false;
    throw error;
  }
}

/** Resolves to `false` if it has closed. A plain signal does not end a start delay; one that `wakes` does. */
export async function signalRun(
  connection: TemporalConnection,
  { type, workflowId, taskQueue }: WorkflowExecutionDescription,
  signal: string,
  signalArgs: unknown[],
  { wakes = false } = {},
): Promise<boolean> {
  // The id is taken, so this can start nothing new.
  const options = { workflowId, taskQueue, signal, signalArgs, workflowIdReusePolicy: 'REJECT_DUPLICATE' } as const;
  return unlessOvertaken(
    connection.call<unknown>(({ workflow }) =>
      wakes ? workflow.signalWithStart(type, options) : workflow.getHandle(workflowId).signal(signal, ...signalArgs),
    ),
  );
}

/** Resolves to `false` where someone else has closed or started the workflow first. */
export function unlessOvertaken(step: Promise<unknown>): Promise<boolean> {
  return step.then(
    () => true,
    (error: unknown) =>
      error instanceof WorkflowNotFoundError || error instanceof WorkflowExecutionAlreadyStartedError
        ? false
        : Promise.reject(error),
  );
}

/** For a read of a workflow that the retention or an erasure may have deleted since it was listed. */
export function unlessGone<Value>(reading: Promise<Value>): Promise<Value | undefined> {
  return reading.catch((error: unknown) =>
    error instanceof WorkflowNotFoundError || grpcCodeOf(error) === GRPC.notFound ? undefined : Promise.reject(error),
  );
}

/** A reset terminates the run, and the work goes on in a new one of the same id. */
async function runAfterReset(
  connection: TemporalConnection,
  id: string,
  runId: string | undefined,
): Promise<string | undefined> {
  const latest = await connection.poll(() => describe(connection, id));
  if (!latest || latest.runId === runId) return undefined;
  if (runId === undefined) return wasCutOff(latest) ? undefined : latest.runId;
  const given = await connection.poll(() => describe(connection, id, { runId }));
  // The run that was reset may be a later one of a chain that continued as new.
  const sameChain = given?.raw.workflowExecutionInfo?.firstRunId === latest.raw.workflowExecutionInfo?.firstRunId;
  return (given && resetRunOf(given)) ?? (sameChain && !wasCutOff(latest) ? latest.runId : undefined);
}

/** Waits for the run, or with no `runId` for the id's latest run. It follows a reset. */
export async function awaitResult(connection: TemporalConnection, id: string, runId?: string): Promise<WorkflowResult> {
  try {
    const outcome = (await connection.poll(() => connection.temporal.workflow.result(id, runId))) as StoredOutcome;
    // Whoever asks by the id alone may meet the mark of an erased key, which is no success.
    if (fieldOf(outcome, 'status') === ERASED) throw erasedConflict(id);
    return { outcome };
  } catch (error) {
    if (!(error instanceof WorkflowFailedError)) throw error;
    const { cause } = error;
    if (cause instanceof ApplicationFailure && cause.type === FAILURES.conflict)
      throw new KeyConflictError(String(cause.details?.[0]), (cause.details?.[1] as string | null) ?? undefined);
    const successor = cause instanceof TerminatedFailure ? await runAfterReset(connection, id, runId) : undefined;
    return successor ? awaitResult(connection, id, successor) : failedBy(cause);
  }
}

export function outcomeOrThrow<Value>(id: string, result: WorkflowResult): Outcome<Value> {
  if ('failure' in result) throw new OperationFailedError(clip(id, 255), result.failure);
  return readOutcome(result.outcome);
}

const STARTED_STATES = [2, 3];

type PendingActivity = NonNullable<WorkflowExecutionDescription['raw']['pendingActivities']>[number];

export function attemptActivityOf({ raw }: WorkflowExecutionDescription): PendingActivity | undefined {
  return raw.pendingActivities?.find(({ activityType }) => activityType?.name?.startsWith('dogged.attempt'));
}

/** The run's attempt activity, if it has one waiting or running. */
export async function pendingOf<Details = Progress>(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
): Promise<Pending<Details> | undefined> {
  const activity = attemptActivityOf(run);
  if (!activity) return undefined;
  const running = STARTED_STATES.includes(activity.state ?? 0);
  const due = activity.nextAttemptScheduleTime ?? activity.scheduledTime;
  const details = activity.heartbeatDetails?.payloads?.[0];
  return {
    progress: await connection.decode<Details>(details, run.workflowId, activity.activityId ?? ''),
    begun: (activity.attempt ?? 1) - (running ? 0 : 1),
    running,
    dueAtMs: running || !due ? undefined : msOf(due),
  };
}

/** A later workflow has taken the id of the one that began with this run. */
export function isOfAnotherChain(latest: WorkflowExecutionDescription | undefined, firstRunId: string): boolean {
  const chain = latest?.raw.workflowExecutionInfo?.firstRunId;
  return Boolean(chain) && chain !== firstRunId;
}

/** A workflow that has continued as new, or been reset, has not ended. */
export async function hasParentEnded(connection: TemporalConnection, { id, firstRunId }: Parent): Promise<boolean> {
  const latest = await describe(connection, id);
  return !isOpen(latest) || isOfAnotherChain(latest, firstRunId);
}
