// A run that was started without its key stands in for the key's own run, so that every start of one key meets that one.
import { condition, getExternalWorkflowHandle } from '@temporalio/workflow';
import type { WorkflowResult, Target } from '../../core/format/stored/activity-contracts';
import { SIGNALS, type StoredValue } from '../../core/format/stored/run';
import type { Start } from '../../core/format/stored/start';
import { local } from '../activity-proxies';
import { sendCommand } from '../commands';
import { type Conflict, nextJoinWaitMs, startRun } from './child-run';
import { renew, type RunState } from './run-state';

async function passOnCommands(standing: RunState, workflowId: string): Promise<void> {
  const { control } = standing;
  const run = getExternalWorkflowHandle(workflowId);
  while (!control.cancelled) {
    await condition(() => control.cancelled || control.retryNow);
    if (control.retryNow) await run.signal(SIGNALS.retryNow).catch(() => undefined);
    control.retryNow = false;
  }
  for (const note of standing.inbox.cancels.filter(({ id }) => id))
    await sendCommand(workflowId, { type: 'cancel', note });
  await run.cancel().catch(() => undefined);
}

/** An order's second checkout has undos of its own, though their operations give them the same keys as the first's. */
async function leaveKeyOfAnotherUndo(run: RunState, { workflowId }: Target): Promise<void> {
  const { undoes } = run.start;
  if (undoes === undefined) return;
  const holder = await local['dogged.undoneBy'](workflowId);
  if (holder !== undefined && holder !== undoes) await renew(run, { key: undoes, keyGiven: true });
}

/** Starts or joins the key's run, passes `cancel` and `retry-now` on to it, and resolves to how it ended. */
export async function standIn(
  run: RunState,
  [input, start]: [StoredValue, Start],
  target: Target,
): Promise<WorkflowResult | Conflict> {
  const { operation, control, order } = run;
  const { isCancelled, cancels } = run.inbox;
  const cancel = isCancelled ? { cancelled: true, answers: { waiting: [], seen: [], cancels } } : {};
  const child = await startRun(operation, [input, { ...start, ...cancel }], target);
  if (!child) await leaveKeyOfAnotherUndo(run, target);
  let joined = child ? 'running' : await local['dogged.join'](target);
  if (joined !== 'running') return joined;
  control.show({ 'Goes on as': target.workflowId });
  void passOnCommands(run, target.workflowId);
  if (child) return child.result;
  await order.follow(target.workflowId);
  for (let waitMs = nextJoinWaitMs(); joined === 'running'; joined = await local['dogged.join'](target)) {
    // It says so just before it closes.
    waitMs = nextJoinWaitMs((await order.toldWithin(waitMs)) ? undefined : waitMs);
  }
  return joined;
}
