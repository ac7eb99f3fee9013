// What an earlier owner of the partition has left of a record, and what the next owner must be told of it.
import { noProgress } from '../../core/format/progress';
import type { Progress } from '../../core/format/stored/run';
import { putInDoubt } from '../../core/life/calls';
import type { InlineWaits } from '../../core/run/in-process/inline';
import { commitUntil, type Delivery } from './delivery';

/** An event that has crashed the process this often, alone or not, is left to Temporal to count. */
const MOST_INLINE_CRASHES = 3;

/** An earlier owner had made it durable in a batch, and was lost before it could commit. */
export function wasBatchedBefore({ partition, message }: Delivery): boolean {
  const batch = partition.inBatches.size > 0 ? partition.inBatches.get(message.offset) : undefined;
  if (batch?.tag !== undefined) partition.metadata.block(batch.tag, BigInt(message.offset), batch.id);
  return batch !== undefined && partition.inBatches.delete(message.offset);
}

/** An earlier owner of the partition may have made an attempt and left no record of it, or Temporal may have forgotten it. */
export function inheritedProgress({ bridge, route, partition, message }: Delivery): Progress {
  const progress = noProgress();
  const { attempts } = partition.metadata;
  if (attempts.inheritedFor(message.offset)) putInDoubt(progress, attempts.inheritedAtMs, Date.now());
  // A replay means to run it again. With no `reconcile`, a doubt would park the whole of an old topic that nobody has read.
  if (route.operation.terms.hasReconcile && !route.replay) {
    const [writtenMs, { remembersSinceMs }] = [Number(message.timestamp), bridge.retention];
    if (writtenMs < remembersSinceMs) putInDoubt(progress, Math.max(0, writtenMs), remembersSinceMs);
  }
  return progress;
}

/** The attempts that ended the process, once that has happened too often to try again here. */
export function crashesCaused({ route, partition, message }: Delivery): number | undefined {
  const blame = partition.metadata.crashes.blameFor(message.offset);
  if (blame === 0) return undefined;
  // Its first crash was in company.
  return blame + 1 >= Math.min(MOST_INLINE_CRASHES, route.operation.policy.schedule.maxAttempts)
    ? blame + 1
    : undefined;
}

/** Has a commit say that this record may have been attempted, before it is. */
export async function writeAhead(delivery: Delivery): Promise<void> {
  const { partition, message } = delivery;
  const { attempts } = partition.metadata;
  const needsNewStretch = !attempts.covers(message.offset);
  await commitUntil(delivery, () => attempts.extend(message.offset, () => partition.nextStretch()));
  if (needsNewStretch) partition.beginStretch();
}

/** After a crash, with no other event's attempts beside it. */
export function alone<Result>(delivery: Delivery, attempts: (waits: InlineWaits) => Promise<Result>): Promise<Result> {
  const { bridge, dispatcher, partition, message } = delivery;
  if (!bridge.crashSearch.isOn) return attempts(dispatcher);
  const commit = async (): Promise<void> => {
    dispatcher.checkGoing();
    // A commit under way may be taking back the note of this event's last turn.
    await bridge.commit();
    // When the search ends the note is taken back, and would then never be stored.
    await commitUntil(delivery, () => !bridge.crashSearch.isOn || partition.metadata.hasStoredAlone(message.offset));
  };
  return bridge.crashSearch.alone(partition, message.offset, commit, (standAside) =>
    attempts({
      wait: (waitMs) => standAside(() => dispatcher.wait(waitMs)),
      waitOutOutage: (waitMs, hasFailed) => standAside(() => dispatcher.waitOutOutage(waitMs, hasFailed)),
    }),
  );
}
