// Starting and finding the workflows of runs.
import {
  type WorkflowExecutionDescription,
  WorkflowExecutionAlreadyStartedError,
  WorkflowFailedError,
  WorkflowNotFoundError,
} from '@temporalio/client';
import { ApplicationFailure, TerminatedFailure } from '@temporalio/common';
import type { Pending, WorkflowResult } from '../core/format/activity-contracts';
import type { Operation } from '../core/operation/define';
import { KeyConflictError, OperationFailedError } from '../core/format/errors';
import { clip } from '../core/format/limits';
import { type Outcome, readOutcome } from '../core/format/outcome';
import { failedBy } from '../core/format/workflow-failure';
import {
  FAILURES,
  type Progress,
  type RunMemo,
  type Start,
  type StoredOutcome,
  type StoredValue,
} from '../core/format/stored-run';
import { contentOf } from '../core/operation/validate';
import { firstArgument } from './history';
import type { TemporalConnection } from './connection';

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
}

export type Started =
  { how: 'started'; runId: string } | { how: 'joined' | 'conflict'; existing: WorkflowExecutionDescription };

/** The id's latest run. `undefined` only where Temporal says that there is none. */
export function describe(
  connection: TemporalConnection,
  id: string,
  timeoutMs?: number,
): Promise<WorkflowExecutionDescription | undefined> {
  return describeRun(connection, id, undefined, timeoutMs);
}

export async function describeRun(
  connection: TemporalConnection,
  id: string,
  runId: string | undefined,
  timeoutMs?: number,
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

export function memoOfRun(run: WorkflowExecutionDescription): RunMemo | undefined {
  return run.memo?.dogged as RunMemo | undefined;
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

/** Starts the run unless its id has been used, and then says whether that was for the same input. */
export async function startRun(connection: TemporalConnection, spec: RunSpec): Promise<Started> {
  const { id, name, input, start, memo, operation, startAtMs = 0 } = spec;
  const priorityKey = start.priority ?? operation?.definition.priority;
  for (;;) {
    const delayMs = startAtMs - Date.now();
    try {
      const handle = await connection.call((temporal) =>
        temporal.workflow.start(name, {
          workflowId: id,
          taskQueue: connection.settings.taskQueue,
          args: [input, start],
          memo: { dogged: memo },
          workflowIdReusePolicy: 'REJECT_DUPLICATE',
          priority: priorityKey === undefined ? undefined : { priorityKey },
          startDelay: delayMs > 0 ? delayMs : undefined,
          requestEagerStart: connection.eager && !connection.closed && delayMs <= 0,
        }),
      );
      return { how: 'started', runId: handle.firstExecutionRunId };
    } catch (error) {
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

/** For Dogged's own workflows, whose ids are never used twice. Resolves to `false` if the id is taken. */
export async function startOnce(
  connection: TemporalConnection,
  type: string,
  workflowId: string,
  {
    args,
    memo,
    summary,
    signal,
  }: { args: unknown[]; memo?: object; summary?: string; signal?: { name: string; argument: unknown } },
): Promise<boolean> {
  const { taskQueue } = connection.settings;
  const options = {
    workflowId,
    taskQueue,
    args,
    memo: memo && { dogged: memo },
    staticSummary: summary && clip(summary, 190),
    workflowIdReusePolicy: 'REJECT_DUPLICATE',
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

/** A reset terminates the run, and the work goes on in a new one of the same id. */
async function runAfterReset(
  connection: TemporalConnection,
  id: string,
  runId: string | undefined,
): Promise<string | undefined> {
  const latest = await connection.poll(() => describe(connection, id));
  if (!latest || latest.runId === runId) return undefined;
  if (runId === undefined) return wasCutOff(latest) ? undefined : latest.runId;
  const given = await connection.poll(() => describeRun(connection, id, runId));
  // The run that was reset may be a later one of a chain that continued as new.
  const sameChain = given?.raw.workflowExecutionInfo?.firstRunId === latest.raw.workflowExecutionInfo?.firstRunId;
  return (given && resetRunOf(given)) ?? (sameChain && !wasCutOff(latest) ? latest.runId : undefined);
}

/** Waits for the run, or with no `runId` for the id's latest run. It follows a reset. */
export async function awaitResult(connection: TemporalConnection, id: string, runId?: string): Promise<WorkflowResult> {
  try {
    return { outcome: (await connection.poll(() => connection.temporal.workflow.result(id, runId))) as StoredOutcome };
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

/** The run's attempt activity, if it has one waiting or running. */
export async function pendingOf<Details = Progress>(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
): Promise<Pending<Details> | undefined> {
  const activity = run.raw.pendingActivities?.find(({ activityType }) =>
    activityType?.name?.startsWith('dogged.attempt'),
  );
  if (!activity) return undefined;
  const running = STARTED_STATES.includes(activity.state ?? 0);
  const due = activity.nextAttemptScheduleTime ?? activity.scheduledTime;
  const details = activity.heartbeatDetails?.payloads?.[0];
  return {
    progress: await connection.decode<Details>(details, run.workflowId, activity.activityId ?? ''),
    begun: (activity.attempt ?? 1) - (running ? 0 : 1),
    running,
    dueAtMs: running || !due ? undefined : Number(due.seconds) * 1000 + Math.round((due.nanos ?? 0) / 1e6),
  };
}
