// Which answers contradict how a key has ended, and so must be put before a person.
import { rejection } from '../format/progress';
import type { Answer, AnsweredError, Settlement } from '../format/stored/answers';
import { NO_CALLS } from '../format/stored/calls';
import type { Failure, StoredOutcome } from '../format/stored/run';
import { withErrorsOf, wordsOf } from './calls';

export type KeyEnding = Settlement & Partial<Pick<StoredOutcome, 'attempts' | 'calls'>>;

/** It is the late report of a call that had failed before the one that succeeded. Any other error is a chargeback. */
function isExplained({ about, tag, record }: AnsweredError, { attempts = [], calls = NO_CALLS }: KeyEnding): boolean {
  if (calls.heard?.includes(tag)) return true;
  // A debit can bounce in the very words in which an earlier one was declined, so a name counts for more than words.
  if (about !== undefined && calls.leftKeys) return calls.leftKeys.includes(about);
  return withErrorsOf(calls, attempts).errors?.includes(wordsOf(record)) === true;
}

/** How the answer contradicts the key's ending, if it does. `isSameValue` compares it with the value of a success. */
export function contradictionOf(answer: Answer, ending: KeyEnding, isSameValue: () => boolean): string | undefined {
  if ('error' in answer) {
    const isContradicted = ending.status === 'succeeded' && !isExplained(answer.error, ending);
    return isContradicted ? 'has succeeded, and this answer says that it failed' : undefined;
  }
  switch (ending.status) {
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

/** The ending of the run that parks such an answer. Its message is logged, so it leaves a value out. */
export function contradictedEnding(id: string, answer: Answer, how: string): Failure {
  const cause = 'error' in answer ? answer.error.record : undefined;
  const message = `${id} ${how}${cause ? `: ${cause.message}` : ''}`;
  const failure = rejection('contradicted', { type: 'SettleConflictError', message, cause });
  return 'error' in answer ? failure : { ...failure, value: answer.value };
}
