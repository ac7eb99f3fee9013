// A key as a whole, from what its run and its dead letter say.
import type { RunStatus } from '../format/status';
import type { DeadLetterState } from '../format/stored/dead-letter';
import type { FailureReason } from '../format/stored/run';

/** A run as people are told of it. Programs see a cancelled one as `failed`, with that reason. */
export type RunState = RunStatus['state'] | 'cancelled';

/** `undone`: it was a step, and its undo has succeeded. `erased`: only its mark is left. */
export type KeyState = RunState | DeadLetterState | 'undone' | 'erased';

export function stateOfRun({ state, reason }: Pick<RunStatus, 'state' | 'reason'>): RunState {
  return state === 'failed' && reason === 'cancelled' ? 'cancelled' : state;
}

export function stateOfStep<State extends string>(step: State, undo?: string): State | 'undone' {
  return undo === 'succeeded' || undo === 'resolved' ? 'undone' : step;
}

/** A dead letter has the last word, unless the key has run again without it, or its run ended with a fallback. */
export function stateOfKey(
  run?: { state: RunState; deadLetterId?: string; startedMs: number },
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
