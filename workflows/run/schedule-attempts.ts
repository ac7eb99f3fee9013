// The attempts of a run: one activity, which Temporal retries.
import { addAttempt } from '../../core/format/progress';
import type { Attempt, Deferred, Interruption, Progress, RunRequest, RunResult } from '../../core/format/stored/run';
import { putInDoubt } from '../../core/life/calls';
import { afterWeighing } from '../../core/life/inbox';
import { nextMove } from '../../core/life/run';
import { fieldOf } from '../../core/policy/error-classes';
import { local, remote } from '../activity-proxies';
import { attemptActivity, hasPlaceInLine, untilActivityEnds, type ActivityEnd } from '../attempt-activity';
import type { RunState } from './run-state';

export function begunBefore({ begun = 0, progress }: RunRequest): number {
  return Math.max(begun, progress.count);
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

function goOn(progress: Progress, begun?: number): Deferred {
  return { status: 'held', waitMs: 0, why: '', progress, begun };
}

/** An operator can complete or fail the activity with any value, so nothing that comes from it is taken on trust. */
function isStep(value: unknown): value is RunResult | Deferred {
  return typeof fieldOf(value, 'status') === 'string' && Array.isArray(fieldOf(fieldOf(value, 'progress'), 'attempts'));
}

function isAttempt(value: unknown): value is Attempt {
  return Number.isInteger(fieldOf(value, 'attempt')) && typeof fieldOf(value, 'startedAt') === 'string';
}

/** The activity is closed and has not ended the run. `dogged.conclude` finds out from history how far it got. */
function interrupted(request: RunRequest, interruption: Interruption, progress: Progress): Deferred {
  request.interruption = interruption;
  return goOn(progress, begunBefore(request));
}

/** Its heartbeats are gone once it has closed, so its last failure carries what fits of them. */
function progressAt({ reported, details: [last, earlier] }: ActivityEnd<Progress>, request: RunRequest): Progress {
  const known = reported ?? request.progress;
  if (!isAttempt(last) || last.attempt <= known.count) return known;
  const progress = { ...known, ...(earlier as Progress | undefined), checkpoint: known.checkpoint };
  addAttempt(progress, last);
  return progress;
}

/** The operation may have another task queue by now. */
async function findTaskQueueAgain({ operation, input, key, plan }: RunRequest): Promise<void> {
  const prepared = await local['dogged.prepare']({ operation, input, key, workflowId: '' });
  plan.taskQueue = 'plan' in prepared ? prepared.plan.taskQueue : undefined;
}

/** A takeover that is refused changes nothing, so the run goes back to the wait that it was in. */
async function weighTakeover(run: RunState, request: RunRequest): Promise<RunResult | Deferred> {
  const step = await remote()['dogged.weighTakeover'](request);
  if (step.status !== 'held') return step;
  run.inbox = afterWeighing(run.inbox, run.start, step, Date.now());
  if (!step.takeover || 'inherited' in step.takeover || step.waitMs > 0) return step;
  return { ...step, why: 'its next attempt', waitMs: Math.max(0, (run.dueAtMs ?? 0) - Date.now()) };
}

/** Resolves to the run's ending, or to a wait after which it must be asked again. */
export async function attempts(run: RunState, request: RunRequest): Promise<RunResult | Deferred> {
  const { control } = run;
  const hasAttemptsLeft = !request.interruption && begunBefore(request) < request.plan.schedule.maxAttempts;
  const { move, ...heard } = nextMove(run.inbox, request.progress, hasAttemptsLeft);
  run.inbox = heard.inbox;
  request.progress = heard.progress;
  if (move.is === 'weigh-takeover') return weighTakeover(run, request);
  run.dueAtMs = undefined;
  if (move.is === 'hear') return remote()['dogged.hear'](request, move.answer);
  if (move.is === 'conclude') return remote()['dogged.conclude'](request, move.reason);
  if (begunBefore(request) === request.progress.count) request.scheduledAtMs = Date.now();
  const end = await untilActivityEnds<Progress>(control, () => schedule(request));
  const [failure] = end.details;
  if (isStep(failure) && 'reason' in failure) {
    // retry-now or an answer met an attempt that had only just begun.
    return failure.reason === 'cancelled' && !control.cancelled ? goOn(failure.progress) : failure;
  }
  const progress = progressAt(end, request);
  switch (end.how) {
    case 'returned':
      return isStep(end.value) ? end.value : interrupted(request, { how: 'completed', value: end.value }, progress);
    case 'never-begun':
      await findTaskQueueAgain(request);
      return goOn(progress, Math.max(request.begun ?? 0, progress.count) + end.lost);
    case 'interrupted':
      run.dueAtMs = end.dueAtMs;
      if (end.oneMoreMayHaveBegun) putInDoubt(progress, request.scheduledAtMs ?? Date.now(), Date.now());
      return goOn(progress, begunBefore(request) + end.begun);
    case 'closed':
      return interrupted(request, end.interruption, progress);
  }
}
