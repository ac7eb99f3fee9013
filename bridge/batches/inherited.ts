// What an earlier owner of a partition had put in batches, but had not committed.
import type { TemporalConnection } from '../../client/connection/connection';
import { startOnce } from '../../client/runs/runs';
import { firstArgument } from '../../client/runs/workflow-events';
import { type Batch, BATCH_WORKFLOW } from '../../core/format/stored/batch';
import { unpack } from '../../core/runtime/pack';
import type { Partition } from '../partitions/partition';
import { batchIdOf, newBatch } from './batcher';

/** Tells the partition of each such record, so that it is passed over. */
export async function readInheritedBatches(connection: TemporalConnection, partition: Partition): Promise<void> {
  const { metadata, place } = partition;
  for (const { prefix, number } of metadata.batches.unread) {
    const id = batchIdOf(prefix, number);
    // That owner may only be frozen. With the id taken by an empty batch, it can no longer start this one.
    const empty = newBatch(prefix.replace(/\/.*/, ''), [], {
      concurrency: 1,
      origin: 'nothing: its bridge was lost before it could start it',
    });
    const payload = (await startOnce(connection, BATCH_WORKFLOW, id, empty))
      ? undefined
      : await firstArgument(connection, id);
    let lastOffset = -1n;
    for (const { source, tag } of payload ? unpack(connection.read<Batch>(payload).events) : []) {
      if (source?.topic !== place.topic || source.partition !== place.partition) continue;
      partition.inBatches.set(source.offset, { id, tag });
      if (BigInt(source.offset) > lastOffset) lastOffset = BigInt(source.offset);
    }
    metadata.batches.note(prefix, number, lastOffset);
  }
}
