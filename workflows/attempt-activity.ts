// The one activity that makes the attempts of a run or of a batch, from its scheduling to however it ends.
import {
  ActivityFailure,
  type ActivityOptions,
  ApplicationFailure,
  CancellationScope,
  CancelledFailure,
  condition,
  patched,
  proxyActivities,
  TimeoutFailure,
} from '@temporalio/workflow';
import type { Activities, Pending } from '../core/format/stored/activity-contracts';
import type { Interruption, Plan } from '../core/format/stored/run';
import { clip } from '../core/format/values/limits';
import { workerFacts } from '../core/format/worker-facts';
import { local } from './activity-proxies';
import { Control } from './control';
import { hasSettled } from './has-settled';

/** `reported` is what its heartbeats last said, and `details` what it last failed with. */
export type ActivityEnd<Details> = { reported?: Details; details: unknown[] } &
  /** `isHurried`: `retryNow` came during its last attempt. */
  (
    | { how: 'returned'; value: unknown; isHurried: boolean }
    /** Its task queue was not served. That spends nothing, but the attempt before may have been `lost`. */
    | { how: 'never-begun'; lost: number }
    /** For a command, after it had begun so many attempts. The next was due at `dueAtMs`. */
    | { how: 'interrupted'; begun: number; oneMoreMayHaveBegun: boolean; dueAtMs?: number }
    | { how: 'closed'; interruption: Interruption; byTimeout: boolean }
  );

/** An attempt due sooner than this may begin while the workflow is still deciding. */
const IMMINENT_MS = 1000;
const LEAST_LOOK_MS = 300;

/** The server waits this long after a lost attempt, and the next attempt adds what the policy wants on top. */
function firstWaitMs({ backoff, delayMs, maxDelayMs }: Plan['schedule']): number {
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
    // No worker polls an operation's own queue once a deploy has removed the operation.
    scheduleToStartTimeout: taskQueue ? '1 hour' : undefined,
    heartbeatTimeout: workerFacts().heartbeatTimeoutMs,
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

/** Cancels the activity when asked to, first reading its record, which the server would not hand over afterwards. */
async function interruptIfAsked<Details>(
  control: Control,
  scope: CancellationScope,
  isOver: () => boolean,
): Promise<{ pending?: Pending<Details>; isHurried: boolean }> {
  // A `retryNow` that came during this attempt is for the wait after it, so the workflow looks until that begins.
  let hurried: { attempt: number; sinceMs: number } | undefined;
  let gapWantedSinceMs: number | undefined;
  const isStirred = (): boolean =>
    isOver() || control.cancelled || control.retryNow || control.hasNews() || (control.wantsGap() && !gapWantedSinceMs);
  for (;;) {
    control.retryNow = false;
    const watchedSinceMs = hurried?.sinceMs ?? gapWantedSinceMs;
    if (watchedSinceMs)
      await condition(isStirred, Math.max(LEAST_LOOK_MS, Math.ceil((Date.now() - watchedSinceMs) / 4)));
    else await condition(isStirred);
    if (isOver()) return { isHurried: hurried !== undefined };
    const pending = (await local['dogged.pending']()) as Pending<Details> | undefined;
    const isAsked = control.retryNow || pending?.begun === hurried?.attempt;
    const dueInMs = (pending?.dueAtMs ?? 0) - Date.now();
    const isInAGap = (isAsked && dueInMs > IMMINENT_MS) || (control.wantsGap() && dueInMs > IMMINENT_MS / 2);
    if (control.cancelled || control.hasNews() || isInAGap) {
      scope.cancel();
      return { pending, isHurried: false };
    }
    if (control.wantsGap()) gapWantedSinceMs ??= Date.now();
    const mustWatch = isAsked && pending?.running && patched('retry-now-outlasts-the-attempt');
    hurried = mustWatch ? { attempt: pending.begun, sinceMs: hurried?.sinceMs ?? Date.now() } : undefined;
  }
}

function interruptionBy(error: unknown): Interruption {
  const { retryState, cause } = error as ActivityFailure;
  if (retryState === 'MAXIMUM_ATTEMPTS_REACHED') return { how: 'exhausted' };
  if (retryState === 'TIMEOUT' || cause instanceof TimeoutFailure) return { how: 'timed-out' };
  return { how: 'failed', message: clip(cause?.message ?? '', 500) };
}

function endByFailure<Details>(error: unknown, pending: Pending<Details> | undefined): ActivityEnd<Details> {
  const cause = error instanceof ActivityFailure ? error.cause : error;
  const timeout = cause instanceof TimeoutFailure ? cause : undefined;
  const known = {
    reported: (timeout?.lastHeartbeatDetails as Details | undefined) ?? pending?.progress,
    details: (cause instanceof ApplicationFailure && cause.details) || [],
  };
  if (timeout?.timeoutType === 'SCHEDULE_TO_START')
    return { ...known, how: 'never-begun', lost: timeout.cause instanceof TimeoutFailure ? 1 : 0 };
  if (!pending && !(cause instanceof CancelledFailure))
    return { ...known, how: 'closed', interruption: interruptionBy(error), byTimeout: timeout !== undefined };
  const oneMoreMayHaveBegun = pending?.running === false && (pending.dueAtMs ?? 0) < Date.now() + IMMINENT_MS / 4;
  return { ...known, how: 'interrupted', begun: pending?.begun ?? 0, oneMoreMayHaveBegun, dueAtMs: pending?.dueAtMs };
}

/** Resolves when the activity that `schedule` asks for has ended, in whatever way. */
export async function untilActivityEnds<Details>(
  control: Control,
  schedule: () => Promise<unknown>,
): Promise<ActivityEnd<Details>> {
  const scope = new CancellationScope();
  const running = scope.run(schedule);
  const { pending, isHurried } = await interruptIfAsked<Details>(control, scope, hasSettled(running));
  try {
    return { how: 'returned', value: await running, isHurried, reported: pending?.progress, details: [] };
  } catch (error) {
    return endByFailure(error, pending);
  }
}
