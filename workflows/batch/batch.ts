// A batch: attempt its events by one activity, which Temporal retries, and park those that end without succeeding.
import {
  ActivityFailure,
  CancellationScope,
  CancelledFailure,
  continueAsNew,
  defineQuery,
  setHandler,
  TimeoutFailure,
} from '@temporalio/workflow';
import { type Batch, BATCH_QUERY, type BatchState } from '../../core/format/stored-batch';
import type { Plan } from '../../core/format/stored-run';
import { historyIsLong, local, remote } from '../activity-proxies';
import { Control } from '../control';
import { Order } from '../key-order';
import { attemptActivity, hasPlaceInLine, interrupt } from '../schedule-attempts';

/** Each round of a batch puts its events in the history again. */
const LONG_HISTORY = 60;

/** `undefined` if no worker knows the operation in time. */
async function planFor({ operation }: Batch, control: Control): Promise<Plan | undefined> {
  const here = await local['dogged.prepareBatch'](operation);
  if (!('graceMs' in here)) return here;
  const anyWorker = remote({ scheduleToCloseTimeout: here.graceMs });
  const asked = control.waitingFor(`a worker that knows ${operation}`, () =>
    anyWorker['dogged.prepareBatch'](operation),
  );
  return asked.then(
    (plan) => plan as Plan,
    () => undefined,
  );
}

/** An operator can complete the activity with any value. */
function isState(value: unknown): value is BatchState {
  return typeof (value as Partial<BatchState> | null | undefined)?.events === 'string';
}

async function attempt(batch: Batch, plan: Plan, control: Control): Promise<BatchState> {
  const tries = Math.max(1, plan.schedule.maxAttempts - batch.state.spent);
  const scope = new CancellationScope();
  // It calls users' code many times, each under its own time limit.
  const options = {
    startToCloseTimeout: '60 days',
    allowEagerDispatch: batch.state.why === undefined && !hasPlaceInLine(plan),
  } as const;
  const running = scope.run(() => attemptActivity(plan, tries, options)['dogged.attemptBatch'](batch));
  let over = false;
  void Promise.allSettled([running]).then(() => (over = true));
  const pending = await interrupt(control, scope, () => over);
  const reported = pending?.progress as unknown as BatchState | undefined;
  try {
    const state = await running;
    return isState(state) ? state : { ...batch.state, stop: 'terminated' };
  } catch (error) {
    const cause = error instanceof ActivityFailure ? error.cause : error;
    const lastBeat =
      cause instanceof TimeoutFailure ? (cause.lastHeartbeatDetails as BatchState | undefined) : undefined;
    const { reportedBy = 0, ...state } = lastBeat ?? reported ?? batch.state;
    if (cause instanceof TimeoutFailure)
      return { ...state, lost: (state.lost ?? 0) + Math.max(1, tries - reportedBy), dueAtMs: undefined };
    if (cause instanceof CancelledFailure || pending) return { ...state, hurry: true, dueAtMs: undefined };
    return { ...state, stop: 'terminated', dueAtMs: undefined };
  }
}

function show({ operation, origin, plan, state }: Batch, control: Control): void {
  const { succeeded, failed, left, causes } = state;
  const counts = `${succeeded} succeeded, ${failed} failed, ${left} left`;
  control.show({ Operation: operation, From: origin, Policy: plan?.words, Events: counts, Causes: causes?.join('; ') });
}

async function work(batch: Batch, control: Control, order: Order): Promise<BatchState> {
  for (;;) {
    show(batch, control);
    if (batch.state.toPark > 0 && !batch.redriveOf) await local['dogged.parkBatch'](batch);
    batch.state.toPark = 0;
    if (batch.state.left === 0) break;
    if (historyIsLong(LONG_HISTORY) && !control.cancelled)
      await continueAsNew({ ...batch, followers: order.followers });
    batch.plan ??= await planFor(batch, control);
    await control.wait(
      batch.state.why ?? 'its next attempt',
      (batch.state.dueAtMs ?? 0) - Date.now(),
      batch.state.paused,
    );
    if (control.retryNow) batch.state.hurry = true;
    if (control.cancelled) batch.state.stop = 'cancelled';
    if (!batch.plan) batch.state.stop ??= 'unknown-operation';
    batch.state = batch.state.stop
      ? await remote()['dogged.attemptBatch'](batch)
      : await attempt(batch, batch.plan as Plan, control);
  }
  await order.releaseFollowers();
  // Only a redrive's dead letter reads what became of each event.
  return batch.redriveOf ? batch.state : { ...batch.state, events: '' };
}

export function batchWorkflow(batch: Batch): Promise<BatchState> {
  const [control, order] = [new Control(), new Order(batch.followers)];
  setHandler(defineQuery(BATCH_QUERY), () => batch.state);
  // Cancellation is a flag in Control: the events that are left must still be reconciled and parked.
  return CancellationScope.nonCancellable(() => work(batch, control, order));
}
