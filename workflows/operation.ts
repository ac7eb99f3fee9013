// One run: prepare, attempt, and park if it did not succeed.
import { CancellationScope, continueAsNew, workflowInfo } from '@temporalio/workflow';
import type { Prepared, PrepareRequest, Target } from '../operation/activity-shapes';
import { noProgress, rejection, unknownOperation } from '../operation/attempts';
import { KeyConflictError } from '../operation/errors';
import {
  type Ending,
  FORMAT,
  type Identity,
  type Plan,
  type RunRequest,
  type Start,
  type StoredOutcome,
  type Wire,
} from '../operation/shapes';
import { isUnsafeInteger, pastLimits, pathsWhere } from '../operation/wire';
import { historyIsLong, local, remote } from './activities';
import { attempts } from './attempts';
import { startOrJoin } from './child';
import { Control } from './control';
import { conflictFailure, OperationFailure } from './failure';
import { Order } from './order';
import { isUnreadable } from './unreadable';

interface Run {
  operation: string;
  input: Wire;
  start: Start;
  /** Started with Temporal's own SDK or CLI, so nothing has checked it yet. */
  foreign: boolean;
  unfit?: string;
  control: Control;
  order: Order;
}

function readArguments(input: Wire, second: unknown): Run {
  const foreign = (second as Partial<Start> | null | undefined)?.dogged !== FORMAT;
  const start: Start = foreign ? { dogged: FORMAT } : (second as Start);
  const unfit = !foreign ? undefined : isUnreadable(input) ? 'input is not JSON' : pastLimits(input, 'input');
  const operation = workflowInfo().workflowType;
  return {
    operation,
    input: unfit ? undefined : input,
    start,
    foreign,
    unfit,
    control: new Control(),
    order: new Order(start.followers),
  };
}

async function prepare({
  operation,
  input,
  start,
  foreign,
  unfit,
  control,
}: Run): Promise<Exclude<Prepared, { graceMs: number }> | { identity: Identity; ending: Ending }> {
  const { key, keyGiven, ending, plan } = start;
  if (key !== undefined && ending) return { identity: { key, keyGiven }, ending };
  if (key !== undefined && plan) return { identity: { key, keyGiven }, plan };
  const { workflowId, taskQueue } = workflowInfo();
  const request: PrepareRequest = {
    operation,
    input,
    key,
    keyGiven,
    workflowId,
    foreign,
    unfit,
    settled: start.redriveOf !== undefined,
  };
  const here = await local['dogged.prepare'](request);
  if (!('graceMs' in here)) return here;
  const anyWorker = remote({ scheduleToCloseTimeout: here.graceMs });
  const elsewhere = await control.waitingFor(`a worker that knows ${operation}`, () =>
    anyWorker['dogged.prepare'](request).catch(() => here),
  );
  return 'graceMs' in elsewhere
    ? { identity: here.identity, ending: unknownOperation(operation, taskQueue, here.graceMs) }
    : elsewhere;
}

async function attemptUntilEnded(
  { operation, input, start, control, order }: Run,
  identity: Identity,
  plan: Plan,
): Promise<Ending> {
  const { source, progress = noProgress(), begun } = start;
  const request: RunRequest = { operation, ...identity, input, source, plan, progress, begun };
  const renew = (after?: string): Promise<never> =>
    continueAsNew(input, {
      ...start,
      ...identity,
      plan,
      after,
      progress: request.progress,
      begun: request.begun,
      followers: order.followers,
    } satisfies Start);

  control.show({ Policy: plan.words }, progress.attempts);
  const { after } = start;
  while (after && !(await control.waitingFor(`${after}, which has the same Kafka key`, () => order.awaitTurn(after)))) {
    // A continue-as-new would forget the cancellation, so the next run is told of it.
    start.cancelled ||= control.cancelled;
    await renew(after);
  }
  control.cancelled ||= start.cancelled === true;
  await control.wait('its next attempt', (start.notBeforeMs ?? 0) - Date.now());
  for (;;) {
    const step = await attempts(request, control);
    if (step.status !== 'held') return step;
    Object.assign(request, { progress: step.progress, begun: step.begun });
    control.show({}, step.progress.attempts);
    await control.wait(step.why, step.waitMs);
    if (historyIsLong() && !control.cancelled) await renew();
  }
}

async function finish(run: Run, identity: Identity, ending: Ending): Promise<StoredOutcome> {
  const {
    operation,
    input,
    start: { source, conflictsWith, redriveOf },
    foreign,
    unfit,
    control,
  } = run;
  const { attempts: made } = ending.progress;
  let deadLetterId: string | undefined;
  if (ending.status !== 'succeeded' && (ending.park || redriveOf)) {
    const keepBytes = foreign && (unfit !== undefined || pathsWhere(input, isUnsafeInteger).length > 0);
    deadLetterId = await local['dogged.park']({
      operation,
      ...identity,
      input,
      keepBytes,
      source,
      conflictsWith,
      redriveOf,
      failure: ending,
    });
  }
  control.show(
    {
      Outcome: 'reason' in ending ? `${ending.status} (${ending.reason})` : ending.status,
      'Dead letter': deadLetterId,
    },
    made,
  );
  await run.order.releaseFollowers();
  if (ending.status !== 'failed') return { status: ending.status, value: ending.value, attempts: made, deadLetterId };
  throw new OperationFailure(workflowInfo().workflowId, {
    reason: ending.reason,
    error: ending.error,
    attempts: made,
    deadLetterId,
  });
}

/** The key's run has another id, so that every start of one key meets the same run. */
async function forward(run: Run, identity: Identity, target: Target): Promise<StoredOutcome> {
  const settled = await startOrJoin(run.operation, [run.input, { dogged: FORMAT, ...identity }], target);
  if (settled !== 'conflict') {
    if ('failure' in settled) throw new OperationFailure(target.workflowId, settled.failure);
    return settled.outcome;
  }
  // Dogged's client tells its caller. Another SDK may never look at the result, so its input is parked.
  if (!run.foreign) throw conflictFailure(target.workflowId);
  run.start.conflictsWith = target.workflowId;
  const { name, message } = new KeyConflictError(target.workflowId);
  const conflict = { ...identity, variant: target.memo.fingerprints[0] };
  return CancellationScope.nonCancellable(() => finish(run, conflict, rejection('conflict', { type: name, message })));
}

export async function operationWorkflow(input: Wire, second: unknown): Promise<StoredOutcome> {
  const run = readArguments(input, second);
  // Cancellation is a flag in Control: a cancelled run must still reconcile, tell its listeners and be parked.
  const prepared = await CancellationScope.nonCancellable(() => prepare(run));
  const identity = { ...prepared.identity, variant: run.start.variant };
  run.control.show({ Key: identity.key });
  if ('target' in prepared && !run.control.cancelled) return forward(run, identity, prepared.target);
  return CancellationScope.nonCancellable(async () => {
    if ('plan' in prepared) return finish(run, identity, await attemptUntilEnded(run, identity, prepared.plan));
    const cancelled = rejection('cancelled', { type: 'AbortError', message: 'the run was cancelled' });
    return finish(run, identity, 'ending' in prepared ? prepared.ending : cancelled);
  });
}
