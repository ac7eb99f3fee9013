// The attempts of a run: one activity, which Temporal retries.
import {
  ActivityFailure,
  type ActivityOptions,
  ApplicationFailure,
  CancellationScope,
  CancelledFailure,
  condition,
  proxyActivities,
  TimeoutFailure,
} from '@temporalio/workflow';
import type { Activities, Pending } from '../core/format/activity-contracts';
import { addAttempt } from '../core/format/progress';
import { clip } from '../core/format/limits';
import type { Attempt, RunResult, Deferred, Interruption, Plan, Progress, RunRequest } from '../core/format/stored-run';
import { HEARTBEAT_TIMEOUT, local, remote } from './activity-proxies';
import type { Control } from './control';

/** An attempt due sooner than this may begin while the workflow is still deciding. */
const IMMINENT_MS = 1000;

function begunBefore({ begun = 0, progress }: RunRequest): number {
  return Math.max(begun, progress.count);
}

/** The server waits this long after a lost attempt, and the next attempt adds what the policy wants on top. */
function firstWaitMs({ backoff, delayMs, maxDelayMs }: RunRequest['plan']['schedule']): number {
  return Math.max(1, Math.min(...(Array.isArray(backoff) ? backoff : [delayMs]), maxDelayMs));
}

/** Eager dispatch would put it ahead of those that wait on the task queue. */
export function hasPlaceInLine({ priority, tenant }: Plan): boolean {
  return (priority ?? tenant) !== undefined;
}

/** The activity whose retry policy holds the plan's numbers. */
export function attemptActivity(
  { schedule: policy, words, taskQueue, priority, tenant }: Plan,
  maximumAttempts: number,
  options: ActivityOptions,
): Activities {
  return proxyActivities<Activities>({
    summary: clip(words, 180),
    taskQueue,
    priority: { priorityKey: priority, fairnessKey: tenant },
    // A worker of an earlier release stops polling that queue when the operation's limit is taken off.
    scheduleToStartTimeout: taskQueue ? '1 hour' : undefined,
    heartbeatTimeout: HEARTBEAT_TIMEOUT,
    cancellationType: 'WAIT_CANCELLATION_COMPLETED',
    retry: {
      maximumAttempts,
      initialInterval: firstWaitMs(policy),
      backoffCoefficient: policy.multiplier,
      maximumInterval: Math.max(1, policy.maxDelayMs),
    },
    ...options,
  });
}

function schedule(request: RunRequest): Promise<unknown> {
  const { plan, progress } = request;
  return attemptActivity(plan, plan.schedule.maxAttempts - begunBefore(request), {
    // The activity times `run` itself. This leaves room for reconcile before and after it, recover and the listeners.
    startToCloseTimeout: 4 * plan.timeoutMs + 120_000,
    // Eager dispatch would keep giving it to the worker that has handed it back.
    allowEagerDispatch: progress.unknownSinceMs === undefined && !hasPlaceInLine(plan),
  })['dogged.attempt'](request);
}

/** Cancels the activity when asked to, first reading its record, which the server would not hand over afterwards. */
export async function interrupt(
  control: Control,
  scope: CancellationScope,
  isOver: () => boolean,
): Promise<Pending | undefined> {
  for (;;) {
    control.retryNow = false;
    await condition(() => isOver() || control.cancelled || control.retryNow);
    if (isOver()) return undefined;
    const pending = await local['dogged.pending']();
    if (control.cancelled || (pending?.dueAtMs ?? 0) > Date.now() + IMMINENT_MS) {
      scope.cancel();
      return pending;
    }
  }
}

function goOn(progress: Progress, begun?: number): Deferred {
  return { status: 'held', waitMs: 0, why: '', progress, begun };
}

/** An operator can complete or fail the activity with any value, so nothing that comes from it is taken on trust. */
function isStep(value: unknown): value is RunResult | Deferred {
  const { status, progress } = (value ?? {}) as Partial<RunResult | Deferred>;
  return typeof status === 'string' && Array.isArray(progress?.attempts);
}

function isAttempt(value: unknown): value is Attempt {
  const { attempt, startedAt } = (value ?? {}) as Partial<Attempt>;
  return Number.isInteger(attempt) && typeof startedAt === 'string';
}

/** The activity is closed and has not ended the run. `dogged.conclude` finds out from history how far it got. */
function interrupted(request: RunRequest, interruption: Interruption, progress: Progress): Deferred {
  request.interruption = interruption;
  return goOn(progress, begunBefore(request));
}

function interruptionBy(error: unknown): Interruption {
  const { retryState, cause } = error as ActivityFailure;
  if (retryState === 'MAXIMUM_ATTEMPTS_REACHED') return { how: 'exhausted' };
  if (retryState === 'TIMEOUT' || cause instanceof TimeoutFailure) return { how: 'timed-out' };
  return { how: 'failed', message: clip(cause?.message ?? '', 500) };
}

async function afterFailure(
  request: RunRequest,
  control: Control,
  error: unknown,
  pending: Pending | undefined,
): Promise<RunResult | Deferred> {
  const cause = error instanceof ActivityFailure ? error.cause : error;
  const [details, earlier] = (cause instanceof ApplicationFailure && cause.details) || [];
  if (isStep(details) && 'reason' in details) {
    // retry-now met an attempt that had only just begun.
    return details.reason === 'cancelled' && !control.cancelled ? goOn(details.progress) : details;
  }
  const lastBeat = cause instanceof TimeoutFailure ? (cause.lastHeartbeatDetails as Progress | undefined) : undefined;
  let progress = lastBeat ?? pending?.progress ?? request.progress;
  if (isAttempt(details) && details.attempt > progress.count) {
    progress = { ...progress, ...(earlier as Progress | undefined), checkpoint: progress.checkpoint };
    addAttempt(progress, details);
  }
  if (cause instanceof TimeoutFailure && cause.timeoutType === 'SCHEDULE_TO_START') {
    const { operation, input, key } = request;
    const prepared = await local['dogged.prepare']({ operation, input, key, workflowId: '' });
    request.plan.taskQueue = 'plan' in prepared ? prepared.plan.taskQueue : undefined;
    return goOn(progress, request.begun);
  }
  if (!pending && cause instanceof CancelledFailure) return goOn(progress, request.begun);
  if (!pending) return interrupted(request, interruptionBy(error), progress);
  if (!pending.running && (pending.dueAtMs ?? 0) < Date.now() + IMMINENT_MS / 4) progress.inDoubt = true;
  return goOn(progress, begunBefore(request) + pending.begun);
}

/** Resolves to the run's ending, or to a wait after which it must be asked again. */
export async function attempts(request: RunRequest, control: Control): Promise<RunResult | Deferred> {
  if (control.cancelled) return remote()['dogged.conclude'](request, 'cancelled');
  if (request.interruption || begunBefore(request) >= request.plan.schedule.maxAttempts)
    return remote()['dogged.conclude'](request, 'exhausted');
  const scope = new CancellationScope();
  let over = false;
  const running = scope.run(() => schedule(request));
  running.then(
    () => (over = true),
    () => (over = true),
  );
  const pending = await interrupt(control, scope, () => over);
  try {
    const result = await running;
    return isStep(result)
      ? result
      : interrupted(request, { how: 'completed', value: result }, pending?.progress ?? request.progress);
  } catch (error) {
    return afterFailure(request, control, error, pending);
  }
}
