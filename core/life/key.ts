// A key as a whole, from what its run and its dead letter say.
import type { RunStatus } from '../format/status';
import type { DeadLetterState } from '../format/stored/dead-letter';
import type { Answer, Attempt, FailureReason, Settlement } from '../format/stored/run';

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

/** How the answer contradicts the key's ending, if it does. `isSameValue` compares it with the value of a success. */
export function contradictionOf(
  answer: Answer,
  { status, attempts = [] }: Settlement & { attempts?: Attempt[] },
  isSameValue: () => boolean,
): string | undefined {
  if ('error' in answer) {
    const { type, message } = answer.error.record;
    const isRepeat = attempts.some(({ error }) => error?.type === type && error.message === message);
    return status === 'succeeded' && !isRepeat ? 'has succeeded, and this answer says that it failed' : undefined;
  }
  switch (status) {
    case 'succeeded':
      return isSameValue() ? undefined : 'has succeeded with another value';
    case 'recovered':
      return 'has ended with its fallback, and this answer says that it succeeded';
    case 'failed':
      return 'has failed and has no open dead letter, and this answer says that it succeeded';
    case 'parked':
      return undefined;
  }
}
