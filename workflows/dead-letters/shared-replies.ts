// What a shared dead letter answers a bulk change.
import { workflowInfo } from '@temporalio/workflow';
import {
  addLeftAlone,
  addResult,
  addTally,
  type BulkReply,
  noReply,
  type SharedReply,
} from '../../core/format/stored/bulk';
import { SIGNALS } from '../../core/format/stored/run';
import type { SharedRequest } from '../../core/format/stored/shared';
import { eventIdOf } from '../../core/format/stored/shared-marks';
import { signalIfOpen } from '../signal-if-open';

export function sum(...replies: (SharedReply | undefined)[]): SharedReply {
  const total = { ...noReply(), leftAlone: {} };
  for (const each of replies.filter((given) => given !== undefined)) {
    addTally(total, each);
    addLeftAlone(total.leftAlone, each.leftAlone);
  }
  return total;
}

export function skipping(events: SharedRequest['events'], why: (index: number) => string): SharedReply {
  const skipped = noReply();
  for (const { index } of events)
    addResult(skipped, { id: eventIdOf(workflowInfo().workflowId, index), result: 'skipped', message: why(index) });
  return skipped;
}

export async function reply(bulkId: string | undefined, answer: Omit<BulkReply, 'id'>): Promise<void> {
  if (bulkId)
    await signalIfOpen(bulkId, SIGNALS.reply, { id: workflowInfo().workflowId, ...answer } satisfies BulkReply);
}
