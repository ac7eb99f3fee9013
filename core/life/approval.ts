// Two people for one change: when a bulk change that waits for approval may be approved, and by whom.
import type { BulkProgress } from '../format/stored/bulk';
import type { Refusal } from '../format/stored/dead-letter';
import { DAY_MS } from '../policy/duration';

/** The pages of its selection are kept for longer than this. */
export const PROPOSAL_LASTS_MS = 30 * DAY_MS;

/** So that nobody is a second person by their capitals, their spaces or another form of a letter. */
function isSamePerson(one = '', other = ''): boolean {
  const plain = (name: string): string =>
    name
      .normalize('NFKC')
      .toLowerCase()
      .replace(/[\s\p{Cf}]/gu, '');
  return plain(one) === plain(other);
}

/** An approval that is sent again, as after a lost reply, is not refused. */
export function refusalOfApproval(
  id: string,
  { state, approvedBy }: Pick<BulkProgress, 'state' | 'approvedBy'>,
  proposer: string | undefined,
  by: string,
): Refusal | undefined {
  if (approvedBy !== undefined)
    return isSamePerson(by, approvedBy)
      ? undefined
      : { code: 'closed', message: `${id} has already been approved, by ${approvedBy}` };
  if (state !== 'proposed') return { code: 'closed', message: `${id} is ${state}, and does not wait for approval` };
  if (isSamePerson(by, proposer))
    return { code: 'unsafe', message: `${by} has proposed ${id}, so someone else must approve it` };
  return undefined;
}
