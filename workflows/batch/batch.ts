// A batch: attempt its events by one activity, which Temporal retries, and park those that end without succeeding.
import {
  CancellationScope,
  continueAsNew,
  defineQuery,
  patched,
  setHandler,
  sleep,
  workflowInfo,
} from '@temporalio/workflow';
import { type Batch, BATCH_QUERY, type BatchState } from '../../core/format/stored/batch';
import type { Plan } from '../../core/format/stored/run';
import { fieldOf } from '../../core/policy/error-classes';
import { historyIsLong, local, remote } from '../activity-proxies';
import { attemptActivity, hasPlaceInLine, untilActivityEnds } from '../attempt-activity';
import { Control } from '../control';
import { Order } from '../key-order';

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
  return typeof fieldOf(value, 'events') === 'string';
}

/** The next state, with `isCurrent` where it is known that no call has begun since it was made. */
async function attempt(batch: Batch, plan: Plan, control: Control): Promise<BatchState> {
  const tries = Math.max(1, plan.schedule.maxAttempts - batch.state.spent);
  // It calls users' code many times, each under its own time limit.
  const options = {
    startToCloseTimeout: '60 days',
    allowEagerDispatch: batch.state.why === undefined && !hasPlaceInLine(plan),
  } as const;
  if (batch.state.isCurrent || batch.scheduledAtMs === undefined) batch.scheduledAtMs = Date.now();
  const end = await untilActivityEnds<BatchState>(control, () =>
    attemptActivity(plan, tries, options)['dogged.attemptBatch'](batch),
  );
  const { reportedBy = 0, lost = 0, ...last } = end.reported ?? batch.state;
  const known = { ...last, lost, isCurrent: false, dueAtMs: undefined };
  switch (end.how) {
    case 'returned':
      if (!isState(end.value)) return { ...known, stop: 'terminated' };
      return { ...end.value, isCurrent: true, ...(end.isHurried && { hurry: true, dueAtMs: undefined }) };
    case 'never-begun':
      if (patched('batch-finds-its-queue-again')) plan.taskQueue = (await planFor(batch, control))?.taskQueue;
      return { ...known, lost: lost + end.lost, isCurrent: lost + end.lost === 0 };
    case 'interrupted': {
      const unreported = lost + Math.max(0, end.begun - reportedBy);
      return { ...known, lost: unreported, hurry: true, isCurrent: unreported === 0 && !end.oneMoreMayHaveBegun };
    }
    case 'closed':
      return end.byTimeout
        ? { ...known, lost: lost + Math.max(1, tries - reportedBy) }
        : { ...known, stop: 'terminated' };
  }
}

/** A batch that is stopped has events left only while they wait for earlier ones of their Kafka keys. */
async function waitUntilDue(
  { why = 'its next attempt', dueAtMs = 0, paused, stop }: BatchState,
  control: Control,
): Promise<void> {
  const waitMs = dueAtMs - Date.now();
  if (stop && waitMs > 0) await control.waitingFor(why, () => sleep(waitMs));
  else await control.wait(why, waitMs, paused);
}

function show({ operation, origin, plan, state }: Batch, control: Control): void {
  const { succeeded, failed, left, causes } = state;
  const counts = `${succeeded} succeeded, ${failed} failed, ${left} left`;
  control.show({ Operation: operation, From: origin, Policy: plan?.words, Events: counts, Causes: causes?.join('; ') });
}

async function work(batch: Batch, control: Control, order: Order): Promise<BatchState> {
  batch.firstRunId = workflowInfo().firstExecutionRunId;
  batch.state.isCurrent ??= workflowInfo().continuedFromExecutionRunId === undefined;
  for (;;) {
    show(batch, control);
    const toPark = control.cancelled ? { ...batch, state: { ...batch.state, stop: 'cancelled' as const } } : batch;
    if (batch.state.toPark > 0 && !batch.redriveOf) await local['dogged.parkBatch'](toPark);
    batch.state.toPark = 0;
    if (batch.state.left === 0) break;
    // A continue-as-new would forget a cancel that the state does not have yet.
    if (historyIsLong(LONG_HISTORY) && (!control.cancelled || batch.state.stop === 'cancelled'))
      await continueAsNew({ ...batch, followers: order.followers });
    batch.plan ??= await planFor(batch, control);
    await waitUntilDue(batch.state, control);
    if (control.retryNow) batch.state.hurry = true;
    if (control.cancelled) batch.state.stop = 'cancelled';
    if (!batch.plan) batch.state.stop ??= 'unknown-operation';
    batch.state =
      batch.plan && !batch.state.stop
        ? await attempt(batch, batch.plan, control)
        : { ...(await remote()['dogged.attemptBatch'](batch)), isCurrent: true };
  }
  await order.releaseFollowers();
  // Only a redrive's dead letter reads what became of each event.
  return batch.redriveOf ? batch.state : { ...batch.state, events: '' };
}

export function batchWorkflow(batch: Batch): Promise<BatchState> {
  const [control, order] = [new Control(), new Order(batch.followers)];
  control.listen();
  setHandler(defineQuery(BATCH_QUERY), () => batch.state);
  // Cancellation is a flag in Control: the events that are left must still be reconciled and parked.
  return CancellationScope.nonCancellable(() => work(batch, control, order));
}
