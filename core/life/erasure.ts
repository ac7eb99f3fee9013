// Whether a key may be erased. Its record of calls goes with it, so nothing may still depend on that record.
import { isUnanswered } from '../format/progress';
import type { WorkflowResult } from '../format/stored/activity-contracts';
import type { LetterMemo } from '../format/stored/dead-letter';
import { isInDoubt } from './calls';
import { isClosed } from './letter';

export const WHY_KEPT = {
  running: 'its run has not ended',
  parked: 'its dead letter is open; resolve or discard it first',
  cutOff: 'it was terminated, and may have acted; "dogged dlq collect" parks it',
  inDoubt: 'a call is in doubt or pending, so money may have moved',
} as const;

export interface ErasableKey {
  /** The key's latest run. `'cut-off'`: it was terminated or has timed out, and no dead letter has taken it up. */
  run?: 'open' | 'cut-off' | WorkflowResult;
  /** The key's dead letter, and the one that its run names. A dead letter that has given way to a takeover has no say. */
  letters: Pick<LetterMemo, 'state' | 'inDoubt'>[];
}

function hasEndedInDoubt(result: WorkflowResult): boolean {
  const { deadLetterId, attempts } = 'outcome' in result ? result.outcome : result.failure;
  const calls = 'failure' in result ? result.failure.record?.calls : undefined;
  return deadLetterId === undefined && (calls ? isInDoubt(calls) : attempts.some(isUnanswered));
}

/** `undefined` for a key that may be erased. */
export function whyKept({ run, letters }: ErasableKey): string | undefined {
  if (run === 'open') return WHY_KEPT.running;
  if (!letters.every(isClosed)) return WHY_KEPT.parked;
  if (run === 'cut-off') return WHY_KEPT.cutOff;
  if (run && 'outcome' in run && run.outcome.status === 'succeeded') return undefined;
  const isDiscardedInDoubt = letters.some(({ state, inDoubt }) => state === 'discarded' && inDoubt !== false);
  return isDiscardedInDoubt || (run && hasEndedInDoubt(run)) ? WHY_KEPT.inDoubt : undefined;
}
