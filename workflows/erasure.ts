import { condition, defineSignal, setHandler } from '@temporalio/workflow';
import {
  CALLER_SILENT_MS,
  ERASED,
  ERASING_SIGNAL,
  type Erasure,
  type ErasureCounts,
} from '../core/format/stored/erasure';
import { remote } from './activity-proxies';
import { shielded } from './dead-letters/requests';

/** The record of an erasure. Its caller does the work, and if the caller is cut off, a worker does. */
export const erasureWorkflow = shielded(async (erasure: Erasure): Promise<ErasureCounts> => {
  const caller: { isHeard: boolean; counts?: ErasureCounts | null } = { isHeard: false };
  setHandler(defineSignal<[ErasureCounts | null]>(ERASING_SIGNAL), (counts) => {
    caller.isHeard = true;
    caller.counts ??= counts;
  });
  while (await condition(() => caller.isHeard, CALLER_SILENT_MS)) {
    if (caller.counts) return caller.counts;
    caller.isHeard = false;
  }
  return remote({ retry: { initialInterval: '1s', maximumInterval: '5 minutes' } })['dogged.erase'](erasure);
});

/** The mark that keeps an erased key taken. It completes, since an id whose last run has failed may be used again. */
export async function erasedWorkflow(): Promise<{ status: typeof ERASED }> {
  return { status: ERASED };
}
