import { CancellationScope, condition, defineSignal, setHandler } from '@temporalio/workflow';
import type { Held } from '../core/format/stored/held';
import { SIGNALS } from '../core/format/stored/run';
import { local } from './activity-proxies';

/** Keeps its argument from the namespace's retention until that has been read: a piece of a value, or a page of a selection. */
export async function heldWorkflow(): Promise<void> {
  let released = false;
  setHandler(defineSignal(SIGNALS.release), () => {
    released = true;
  });
  await condition(() => released, '90 days');
}

/** From here on it is in this workflow's own history. */
export function takeHeld<Value>(held: Held<Value>): Promise<Value> {
  return CancellationScope.nonCancellable(() => local['dogged.takeHeld'](held) as Promise<Value>);
}
