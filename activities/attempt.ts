import { Context } from '@temporalio/activity';
import { ApplicationFailure } from '@temporalio/common';
import { recordError } from '../core/format/errors/error-record';
import { FOR_THE_ANSWER } from '../core/format/progress';
import type { Deferred, ErrorRecord, Failure, Progress, RunRequest, RunResult } from '../core/format/stored/run';
import { clip, jsonBytes } from '../core/format/values/limits';
import { putInDoubt, withoutLostSuccess } from '../core/life/calls';
import { breakerFor } from '../core/operation/flow/breaker';
import type { TenantSlot } from '../core/operation/flow/slots';
import type { Operation } from '../core/operation/operation';
import { advance, attemptDue } from '../core/run/advance';
import { resultOf, type Step } from '../core/run/end-run';
import type { Run } from '../core/run/run';
import {
  cancellation,
  keepingAlive,
  lastHeartbeat,
  lossOf,
  ownWorkflow,
  retryAfter,
  unreportedSinceMs,
} from './current-activity';
import { hasNewsBeforeCall, ownRun } from './owner';
import { progressAfterReset } from './reset';
import { aloneIfSuspect } from './suspects';
import type { TenantLimits } from './tenant-slots';
import { handBack } from './unknown-operation';
import { ownQueueOf, type WorkerContext } from './worker-context';

/** A shorter wait is not worth scheduling the activity again. */
const LEAST_HELD_MS = 250;
/** Temporal drops the details of a retried failure that is over 4 KB. This leaves room for the rest of it. */
const DETAILS_BYTES = 2400;

function thrown(
  error: ErrorRecord,
  options: { details: unknown[]; nonRetryable?: true; nextRetryDelay?: number },
): ApplicationFailure {
  const failure = ApplicationFailure.create({ type: error.type, message: clip(error.message, 500), ...options });
  failure.stack = error.stack ?? '';
  return failure;
}

function final(failure: Failure): ApplicationFailure {
  return thrown(failure.error, { details: [failure], nonRetryable: true });
}

/** If an operator closes the activity its heartbeat details are lost, so the failure carries what fits of them. */
function retried(progress: Progress, cause: Error, waitMs: number): ApplicationFailure {
  const last = progress.attempts.at(-1);
  const earlier: Progress = {
    ...progress,
    checkpoint: undefined,
    cursors: undefined,
    attempts: progress.attempts.slice(0, -1),
  };
  while (earlier.attempts.length > 0 && jsonBytes([last, earlier]) > DETAILS_BYTES) earlier.attempts.pop();
  const error = recordError(cause, { stack: true });
  const options = { details: [last, earlier], ...retryAfter(waitMs) };
  return thrown({ ...error, stack: error.stack && clip(error.stack, 700) }, options);
}

async function nextStep(worker: WorkerContext, run: Run, begun: number, request: RunRequest): Promise<Step> {
  const unreported = begun - run.progress.count;
  if (unreported > 0) {
    const step = await advance(run, lossOf(unreported, request));
    if (step.status !== 'held' || step.waitMs >= LEAST_HELD_MS) return step;
  }
  const { progress } = run;
  if (await hasNewsBeforeCall(worker, progress)) return { status: 'held', waitMs: 0, why: 'its workflow', progress };
  return aloneIfSuspect(run, () => attemptDue(run));
}

function limitsOfTenant({ concurrency, breaker }: Operation, tenant?: string): TenantLimits | undefined {
  if (tenant === undefined || !(concurrency?.perTenant ?? breaker?.perTenant)) return undefined;
  return { most: concurrency?.perTenant ?? Infinity, breaker: breaker?.perTenant && breakerFor(breaker).of(tenant) };
}

async function stepInSlot(
  worker: WorkerContext,
  operation: Operation,
  request: RunRequest,
  begun: number,
  tenantSlot?: TenantSlot,
): Promise<Step> {
  const { info, heartbeat } = Context.current();
  const { progress } = request;
  const run = ownRun(worker, operation, request, {
    cancelled: cancellation(),
    checkpointed: () => heartbeat(progress),
    tenantSlot,
  });
  // The run began before the operation had a `concurrency`, and must not wait for its turn in another's slot.
  const taskQueue = ownQueueOf(worker, operation);
  if (run.slots.some(({ isFull }) => isFull) && info.taskQueue !== taskQueue)
    return { status: 'held', waitMs: 0, why: 'a free slot', progress, begun, taskQueue };
  return keepingAlive(
    () => nextStep(worker, run, begun, request),
    () => progress,
  );
}

async function stepHere(worker: WorkerContext, request: RunRequest, begun: number): Promise<Step> {
  const { progress } = request;
  const operation = worker.operations.get(request.operation);
  if (!operation) {
    if (begun > progress.count) putInDoubt(progress, unreportedSinceMs(request), worker.clock.nowMs);
    const step = handBack(worker, request.operation, progress);
    return step.status === 'held' ? { ...step, begun } : step;
  }
  progress.unknownSinceMs = undefined;
  // It reached a heartbeat, and not the workflow.
  if (progress.pending) return { status: 'held', waitMs: 0, why: FOR_THE_ANSWER, progress };

  const inherited = await progressAfterReset(worker, request);
  if (inherited && operation.definition.freshKey) {
    const ifNoError = new Error('its workflow was reset, so nobody knows which fresh key it had come to');
    const cutOff = ownRun(worker, operation, { ...request, progress: inherited });
    return keepingAlive(
      () => advance(cutOff, { type: 'stopped', reason: 'terminated', ifNoError }),
      () => inherited,
    );
  }
  if (inherited) return { status: 'held', waitMs: 0, why: '', progress: inherited, begun };

  const { tenant } = request.plan;
  const limits = limitsOfTenant(operation, tenant);
  if (!limits) return stepInSlot(worker, operation, request, begun);
  const slot = worker.tenants.take(`${operation.name}/${tenant}`, limits, ownWorkflow().workflowId);
  if ('waitMs' in slot)
    return { status: 'held', ...slot, why: `a free slot of ${tenant}`, paused: true, progress, begun };
  return stepInSlot(worker, operation, request, begun, slot).finally(slot.giveBack);
}

/** One attempt. Temporal retries it; heartbeat details carry the record from each attempt to the next. */
export async function attempt(worker: WorkerContext, given: RunRequest): Promise<RunResult | Deferred> {
  const { info, heartbeat } = Context.current();
  const progress = withoutLostSuccess(lastHeartbeat<Progress>() ?? given.progress);
  const begun = Math.max(given.begun ?? 0, given.progress.count) + info.attempt - 1;
  const step = await stepHere(worker, { ...given, progress }, begun);
  if (step.status === 'retry') {
    heartbeat(progress);
    throw retried(progress, step.error, step.waitMs);
  }
  if (step.status === 'failed' || step.status === 'recovered') throw final(step);
  return step.status === 'held' ? step : resultOf(step);
}
