import { DeadLetterError } from '../../core/format/errors/public-errors';
import type { BulkProgress } from '../../core/format/stored/bulk';
import type { LeftAlone } from '../../core/format/stored/dead-letter';
import { TemporalConnection } from '../connection/connection';
import { preview, separate } from './ask';
import { type BulkHandle, startBulk } from './bulk';
import type { RedriveOptions, VersionOption } from './change-request';
import { type DeadLetter, getDeadLetter, readSharedLetter } from './read';

/** Whoever proposes one entry has seen these of it. One that comes about later, such as a cancel, still keeps it as it is. */
function causesSeenIn({ reason, recovered, parent, outcomeUnknown }: DeadLetter): LeftAlone[] {
  const seen = { cancelled: reason === 'cancelled', recovered, 'parent-ended': parent, 'in-doubt': outcomeUnknown };
  return (Object.keys(seen) as LeftAlone[]).filter((cause) => seen[cause]);
}

/** A single change that needs approval is a bulk change of one. What would be refused is refused now. */
export async function proposeOne(
  connection: TemporalConnection,
  action: BulkProgress['action'],
  id: string,
  { version, ...options }: RedriveOptions & VersionOption & { value?: unknown },
): Promise<BulkHandle> {
  // A shared dead letter resolves nothing.
  if (action === 'resolve' && (await readSharedLetter(connection, id))) await separate(connection, id);
  const { refusal } = await preview(connection, id, { ...options, version }, action);
  if (refusal) throw new DeadLetterError(refusal);

  const letter = await getDeadLetter(connection, id);
  const proposed = { ...options, include: causesSeenIn(letter), needsApproval: true };
  return startBulk(connection, action, [{ ...letter, version: version ?? letter.version }], proposed);
}
