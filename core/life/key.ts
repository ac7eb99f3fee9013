// A key as a whole, from what its run and its dead letter say.
import type { RunStatus } from '../format/status';
import type { DeadLetterState } from '../format/stored/dead-letter';
import type { FailureReason } from '../format/stored/run';

export type KeyState = RunStatus['state'] | DeadLetterState;

/** A dead letter has the last word, unless the key has run again without it, or its run ended with a fallback. */
export function stateOfKey(
  run?: { state: RunStatus['state']; deadLetterId?: string; startedMs: number },
  letter?: { id: string; state: DeadLetterState; parkedAt: string },
): KeyState | undefined {
  if (!run || !letter) return (run ?? letter)?.state;
  const isItsLetter = run.deadLetterId === letter.id || run.startedMs < Date.parse(letter.parkedAt);
  return isItsLetter && !(run.state === 'recovered' && letter.state === 'parked') ? letter.state : run.state;
}

/** For a doubt that comes after its key has failed for good. What a person has given up, nothing redrives by itself. */
export function reasonToParkAgain(last: { reason: FailureReason; deadLetterId?: string }): FailureReason {
  return last.reason === 'cancelled' || last.deadLetterId !== undefined ? 'cancelled' : 'exhausted';
}
