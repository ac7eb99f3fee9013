// What a shared dead letter answers a bulk change.
import { workflowInfo } from '@temporalio/workflow';
import { addLeftAlone, type BulkReply, MOST_PROBLEMS, type SharedReply } from '../../core/format/stored/bulk';
import { SIGNALS } from '../../core/format/stored/run';
import type { SharedRequest } from '../../core/format/stored/shared';
import { eventIdOf } from '../../core/format/stored/shared-marks';
import { signalIfOpen } from '../signal-if-open';

export function sum(...replies: (SharedReply | undefined)[]): SharedReply {
  const total = (field: 'succeeded' | 'failed' | 'skipped'): number =>
    replies.reduce((count, reply) => count + (reply?.[field] ?? 0), 0);
  const problems = replies.flatMap((reply) => reply?.problems ?? []).slice(0, MOST_PROBLEMS);
  const leftAlone = replies.reduce((counts, reply) => addLeftAlone(counts, reply?.leftAlone), {});
  return { succeeded: total('succeeded'), failed: total('failed'), skipped: total('skipped'), problems, leftAlone };
}

export function skipping(events: SharedRequest['events'], why: (index: number) => string): SharedReply {
  const problems = events
    .slice(0, MOST_PROBLEMS)
    .map(({ index }) => ({ id: eventIdOf(workflowInfo().workflowId, index), message: why(index) }));
  return { succeeded: 0, failed: 0, skipped: events.length, problems };
}

export async function reply(bulkId: string | undefined, answer: Omit<BulkReply, 'id'>): Promise<void> {
  if (bulkId)
    await signalIfOpen(bulkId, SIGNALS.reply, { id: workflowInfo().workflowId, ...answer } satisfies BulkReply);
}
