// A run that was started without its key stands in for the key's own run, so that every start of one key meets that one.
import { condition, getExternalWorkflowHandle } from '@temporalio/workflow';
import type { Settled, Target } from '../core/format/activity-shapes';
import { SIGNALS, type Start, type Wire } from '../core/format/shapes';
import { local } from './activities';
import { type Conflict, nextJoinWaitMs, startRun } from './child';
import type { Control } from './control';
import type { Order } from './order';

async function passOnCommands(control: Control, workflowId: string): Promise<void> {
  const run = getExternalWorkflowHandle(workflowId);
  while (!control.cancelled) {
    await condition(() => control.cancelled || control.retryNow);
    if (control.retryNow) await run.signal(SIGNALS.retryNow).catch(() => undefined);
    control.retryNow = false;
  }
  await run.cancel().catch(() => undefined);
}

/** Starts or joins the key's run, passes `cancel` and `retry-now` on to it, and resolves to how it ended. */
export async function standIn(
  { operation, control, order }: { operation: string; control: Control; order: Order },
  [input, start]: [Wire, Start],
  target: Target,
): Promise<Settled | Conflict> {
  const child = await startRun(operation, [input, { ...start, cancelled: control.cancelled || undefined }], target);
  let joined = child ? 'running' : await local['dogged.join'](target);
  if (joined !== 'running') return joined;
  control.show({ 'Goes on as': target.workflowId });
  void passOnCommands(control, target.workflowId);
  if (child) return child.settled;
  await order.follow(target.workflowId);
  for (let waitMs = nextJoinWaitMs(); joined === 'running'; joined = await local['dogged.join'](target)) {
    // It says so just before it closes.
    waitMs = nextJoinWaitMs((await order.toldWithin(waitMs)) ? undefined : waitMs);
  }
  return joined;
}
