import type { LetterMemo } from '../../core/format/stored/dead-letter';
import { placeOfEvent } from '../../core/format/stored/shared-marks';
import type { TemporalConnection } from '../connection/connection';
import { readShared } from '../dead-letters/shared';
import { describe, memoOfRun } from './runs';
import { runIfKept } from './status';
import { secondArgument } from './workflow-events';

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
