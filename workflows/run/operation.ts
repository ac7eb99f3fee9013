// One run: wait its turn, prepare, attempt, and park if it did not succeed.
import { CancellationScope, patched, workflowInfo } from '@temporalio/workflow';
import { KeyConflictError } from '../../core/format/errors/public-errors';
import {
  addAttempt,
  FOR_ITS_START,
  FOR_RECONCILE,
  FOR_THE_ANSWER,
  noProgress,
  rejection,
} from '../../core/format/progress';
import type { Target, WorkflowResult } from '../../core/format/stored/activity-contracts';
import {
  FORMAT,
  type Plan,
  type RunRequest,
  type RunResult,
  type StoredOutcome,
  type StoredValue,
} from '../../core/format/stored/run';
import type { Start } from '../../core/format/stored/start';
import { putInDoubt } from '../../core/life/calls';
import { afterWaitingStep, wantsGap } from '../../core/life/inbox';
import { afterMove, hasAnswer } from '../../core/life/run';
import { historyIsLong, local } from '../activity-proxies';
import { labelRun } from '../labels';
import { isConflict, startOrJoin, type Conflict } from './child-run';
import { deadlineOfRun, type Deadline } from './deadline';
import { conflictFailure, OperationFailure } from './failure';
import { finish } from './finish';
import { standIn } from './forward';
import { cancelledEarly, prepare } from './prepare-run';
import { hasHeldPart, hasTooManyAnswersToRenew, readArguments, renew, type RunState, withHeldPart } from './run-state';
import { attempts, begunBefore } from './schedule-attempts';

function sameKeyAs(after: string): string {
  return `${after}, which has the same Kafka key`;
}

/** It comes before the check of the input, so that a run that is refused holds its followers back just the same. */
async function waitItsTurn({ start, control, order }: RunState): Promise<void> {
  const { after } = start;
  if (!after || !patched('wait-before-prepare')) return;
  await control.waitingFor(sameKeyAs(after), () => order.awaitTurn(after));
  start.after = undefined;
}

async function attemptUntilEnded(run: RunState, given: Plan, deadline?: Deadline): Promise<RunResult> {
  const { operation, input, start, control, order, identity } = run;
  const { source, progress = noProgress(), begun, after, priority = given.priority } = start;
  const plan = { ...given, priority };
  const { firstExecutionRunId: firstRunId } = workflowInfo();
  const deadlineMs = deadline?.attemptsEndMs;
  const request: RunRequest = { operation, ...identity, input, source, plan, progress, begun, firstRunId, deadlineMs };
  run.request = request;
  control.hasNews = () => hasAnswer(run.inbox, request.progress);
  control.wantsGap = () => wantsGap(run.inbox);
  const wait = (why: string, waitMs: number, paused?: boolean): Promise<void> => {
    const { pending, stopped, expiresAtMs = Infinity } = request.progress;
    control.setPending(pending);
    if (run.inbox.takeover?.isHeld) return control.wait(FOR_RECONCILE, waitMs);
    if (waitMs > 0) run.dueAtMs = Date.now() + waitMs;
    if (pending || stopped) return control.wait(pending ? FOR_THE_ANSWER : FOR_RECONCILE, waitMs);
    return control.wait(why, Math.min(waitMs, expiresAtMs + 1 - Date.now()), paused);
  };
  const goOnAsNew = (waitingFor?: string): Promise<never> =>
    renew(run, {
      ...identity,
      plan,
      startAtMs: undefined,
      after: waitingFor,
      progress: request.progress,
      begun: request.begun,
    });

  control.show({ Policy: plan.words }, progress.attempts);
  control.setPending(progress.pending);
  while (after && !(await control.waitingFor(sameKeyAs(after), () => order.awaitTurnBySignals(after))))
    await goOnAsNew(after);
  control.cancelled ||= start.cancelled === true;
  if (start.startAtMs && !control.retryNow) await wait(FOR_ITS_START, start.startAtMs - Date.now());
  await wait('its next attempt', (start.notBeforeMs ?? 0) - Date.now());
  for (;;) {
    await control.haltIfTimedOut();
    if (run.inbox.replacement) await renew(run);
    const moved = await attempts(run, request);
    const step = afterMove(run.inbox, moved);
    if (step.status !== 'held') return step;
    Object.assign(request, { progress: step.progress, begun: step.begun });
    run.inbox = afterWaitingStep(run.inbox, start, step);
    control.show({}, step.progress.attempts);
    plan.taskQueue = step.taskQueue ?? plan.taskQueue;
    await wait(step.why, step.waitMs, step.paused);
    const isBusy = control.cancelled || control.timedOut || request.interruption || run.inbox.takeover;
    if (historyIsLong() && !isBusy && !hasTooManyAnswersToRenew(run)) await goOnAsNew();
  }
}

/** `inItsActivity` is absent once that has closed. One that Temporal has given up on had begun all that it could. */
function begunInAll(request: RunRequest, inItsActivity = 0): number {
  return request.interruption?.how === 'exhausted'
    ? request.plan.schedule.maxAttempts
    : begunBefore(request) + inItsActivity;
}

/** The workflow is about to time out and no worker has ended the run. There is no time left to ask users' code. */
async function outOfTime({ control, request, start }: RunState): Promise<RunResult> {
  control.timedOut = true;
  const pending = await local['dogged.pending']();
  const progress = pending?.progress ?? request?.progress ?? start.progress ?? noProgress();
  if (request && begunInAll(request, pending?.begun) > progress.count) {
    const error = { type: 'AttemptTimeoutError', message: "the attempt was still under way at the workflow's timeout" };
    const startedMs = progress.runningSinceMs ?? Date.now();
    const times = { startedAt: new Date(startedMs).toISOString(), durationMs: Date.now() - startedMs };
    putInDoubt(progress, startedMs, Date.now());
    addAttempt(progress, { attempt: progress.count + 1, ...times, error, outcome: 'unknown' });
  }
  const noAttempt = {
    type: 'TimeoutError',
    message: 'the workflow was about to time out, and no attempt had been made',
  };
  return rejection('deadline', progress.attempts.at(-1)?.error ?? noAttempt, progress);
}

/** Dogged's client tells its caller of a conflict. Kafka or another SDK may never look, so that input is parked. */
function afterConflict(run: RunState, target: Target, conflict: Conflict): Promise<StoredOutcome> {
  const other = conflict === 'conflict' ? undefined : conflict;
  if (!run.foreign && !run.start.source && !run.start.parksConflict)
    throw conflictFailure(target.workflowId, other?.heldOn);
  run.start.conflictsWith = target.workflowId;
  run.identity.variant = other?.variant ?? target.memo.fingerprints[0];
  const { name, message } = new KeyConflictError(target.workflowId, other?.heldOn);
  return CancellationScope.nonCancellable(() => finish(run, rejection('conflict', { type: name, message })));
}

/** The key's run has another id. */
async function forward(run: RunState, found: Target): Promise<StoredOutcome> {
  const { operation, input, start, identity, control, order } = run;
  const { source, parent, outerRun, parksDoubt, progress, priority, startAtMs, undoes } = start;
  const target = { ...found, memo: { ...found.memo, undoes } };
  const args: [StoredValue, Start] = [
    input,
    { dogged: FORMAT, ...identity, source, parent, outerRun, parksDoubt, progress, priority, startAtMs, undoes },
  ];
  let result: WorkflowResult | Conflict;
  if (patched('stand-in-for-the-run')) {
    result = await CancellationScope.nonCancellable(() => standIn(run, args, target));
    await CancellationScope.nonCancellable(() => order.releaseFollowers());
  } else if (control.cancelled) {
    return CancellationScope.nonCancellable(() => finish(run, cancelledEarly(run)));
  } else {
    result = await startOrJoin(operation, args, target);
  }
  if (isConflict(result)) return afterConflict(run, target, result);
  if ('failure' in result) throw new OperationFailure(target.workflowId, result.failure);
  return result.outcome;
}

async function endingOrTarget(run: RunState): Promise<RunResult | { target: Target }> {
  const deadline = deadlineOfRun();
  const work = async (): Promise<RunResult | { target: Target }> => {
    await waitItsTurn(run);
    const ready = await prepare(run);
    run.control.show({ Key: run.identity.key });
    labelRun(run.identity.labels);
    if ('plan' in ready) return attemptUntilEnded(run, ready.plan, deadline);
    return 'ending' in ready ? ready.ending : { target: ready.target };
  };
  return deadline ? ((await Promise.race([work(), deadline.reached])) ?? outOfTime(run)) : work();
}

export async function operationWorkflow(input: StoredValue, second: unknown): Promise<StoredOutcome> {
  const run = readArguments(input, hasHeldPart(second) ? await withHeldPart(second) : second);
  // Cancellation is a flag in Control: a cancelled run must still reconcile, tell its listeners and be parked.
  const next = await CancellationScope.nonCancellable(() => endingOrTarget(run));
  if (run.inbox.replacement) await renew(run);
  run.inbox = { ...run.inbox, phase: 'attempting' };
  if ('target' in next) return forward(run, next.target);
  return CancellationScope.nonCancellable(() => finish(run, next));
}
