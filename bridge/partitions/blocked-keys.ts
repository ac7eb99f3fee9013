// Offsets that were reset by hand have lost their metadata, and the blocked keys with it. Temporal still has those keys' runs.
import type { TemporalConnection } from '../../client/connection/connection';
import { listAll } from '../../client/connection/visibility';
import { openRunsQuery } from '../../client/runs/open-runs';
import { ownArgument, secondArgument } from '../../client/runs/workflow-events';
import { type Batch, BATCH_WORKFLOW } from '../../core/format/stored/batch';
import type { RunMemo, Source } from '../../core/format/stored/run';
import { bytesOf } from '../../core/operation/context';
import { mapConcurrently } from '../../core/runtime/collections';
import { unpack } from '../../core/runtime/pack';
import type { Commit } from '../kafka/cluster';
import { keyTagOf } from './commit-metadata';

const READS_AT_ONCE = 16;

/** A record whose run or batch is open. */
export interface OpenRecord {
  id: string;
  source: Source;
}

export async function openRecordsOf(
  connection: TemporalConnection,
  topic: string,
  operations: string[],
): Promise<OpenRecord[]> {
  const found: OpenRecord[] = [];
  for (const operation of new Set(operations)) {
    const open = listAll<Partial<RunMemo>>(connection, [openRunsQuery(connection, operation)]);
    const read = mapConcurrently(open, READS_AT_ONCE, async ({ id, runId, type, memo }): Promise<OpenRecord[]> => {
      if (type !== BATCH_WORKFLOW && !memo?.position?.startsWith(`${topic}/`)) return [];
      const events =
        type === BATCH_WORKFLOW
          ? unpack((await ownArgument<Batch>(connection, id, runId)).events)
          : [await secondArgument(connection, id, runId)];
      return events.flatMap((event) => (event?.source?.topic === topic ? { id, source: event.source } : []));
    });
    for await (const records of read) found.push(...records);
  }
  return found;
}

/** By each key's tag, its last run before the commit. Those from the commit on are read again, and block their keys then. */
export function blockedBy(open: OpenRecord[], groupId: string, { partition, offset }: Commit): Map<string, string> {
  const passed = open.filter(
    ({ source }) =>
      source.groupId === groupId && source.partition === partition && BigInt(source.offset) < BigInt(offset),
  );
  passed.sort((a, b) => Number(BigInt(a.source.offset) - BigInt(b.source.offset)));
  const blocked = new Map<string, string>();
  for (const { id, source } of passed) {
    const key = bytesOf(source.key);
    if (key) blocked.set(keyTagOf(key), id);
  }
  return blocked;
}
