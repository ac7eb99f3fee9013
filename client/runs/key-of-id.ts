import type { LetterMemo } from '../../core/format/stored/dead-letter';
import { placeOfEvent } from '../../core/format/stored/shared-marks';
import type { Start } from '../../core/format/stored/start';
import type { TemporalConnection } from '../connection/connection';
import { readShared } from '../dead-letters/shared';
import { operationOf } from './operation-names';
import { describe, memoOfRun } from './runs';
import { runIfKept } from './status';
import { secondArgument } from './workflow-events';

/** Another SDK gives a key only as the second part of the id. */
export function keyOfRun({ id, type }: { id: string; type: string }, start?: Start): string {
  return start?.key ?? (id.startsWith(`${type}/`) ? id.slice(type.length + 1) : id);
}

/** The operation that a command to this id would reach. Another SDK may give a run any id. */
export async function operationOfRun(connection: TemporalConnection, id: string): Promise<string> {
  const run = await runIfKept(connection, id);
  return run ? operationOf({ id: run.workflowId, type: run.type }) : (id.split('/')[0] ?? '');
}

/** The key of a run or a dead letter. Its id does not tell that where the key is long, or it is an event of a batch. */
export async function keyOfId(connection: TemporalConnection, id: string): Promise<string | undefined> {
  if (!id.startsWith('dlq/')) {
    const run = await runIfKept(connection, id);
    return run && (await secondArgument(connection, run.workflowId, run.runId))?.key;
  }
  const place = placeOfEvent(id);
  const shared = place && (await readShared(connection, place.sharedId))?.letterAt(place.index);
  return (shared ?? memoOfRun<LetterMemo>(await describe(connection, id)))?.key;
}
