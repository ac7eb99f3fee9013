// A run that was started without its key stands in for the key's own run, so that every start of one key meets that one.
import { condition, getExternalWorkflowHandle } from '@temporalio/workflow';
import type { WorkflowResult, Target } from '../../core/format/stored/activity-contracts';
import { SIGNALS, type Start, type StoredValue } from '../../core/format/stored/run';
import { local } from '../activity-proxies';
import type { Control } from '../control';
import type { Order } from '../key-order';
import { type Conflict, nextJoinWaitMs, startRun } from './child-run';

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
  [input, start]: [StoredValue, Start],
  target: Target,
): Promise<WorkflowResult | Conflict> {
  const child = await startRun(operation, [input, { ...start, cancelled: control.cancelled || undefined }], target);
  let joined = child ? 'running' : await local['dogged.join'](target);
  if (joined !== 'running') return joined;
  control.show({ 'Goes on as': target.workflowId });
  void passOnCommands(control, target.workflowId);
  if (child) return child.result;
  await order.follow(target.workflowId);
  for (let waitMs = nextJoinWaitMs(); joined === 'running'; joined = await local['dogged.join'](target)) {
    // It says so just before it closes.
    waitMs = nextJoinWaitMs((await order.toldWithin(waitMs)) ? undefined : waitMs);
  }
  return joined;
}
