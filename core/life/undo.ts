// What a saga does about a step that has taken effect, or may have.
import { messageOf } from '../format/errors/error-record';
import { rejection } from '../format/progress';
import type { Failure, StoredValue } from '../format/stored/run';
import { LIMITS } from '../format/values/limits';
import { encode } from '../format/values/stored-value';

export interface Effect {
  /** Of the step's run. */
  runId: string;
  /** What that run had, whatever the saga gave it. */
  input: unknown;
  value: unknown;
  /** The value is a recover rule's. */
  isFallback: boolean;
}

/** With an `ending`, the undo is parked and not run. */
export function undoOf({ runId, input, value, isFallback }: Effect): { input: StoredValue; ending?: Failure } {
  let stored: StoredValue;
  try {
    stored = encode({ input, value }, "the undo's input", LIMITS.undoBytes);
  } catch (error) {
    const message = `${messageOf(error)}. ${runId} has the step's input and value: undo it by hand, or redrive this with a smaller input`;
    return { input: undefined, ending: rejection('invalid-input', { type: 'InvalidInputError', message }) };
  }
  if (!isFallback) return { input: stored };
  const message = `${runId} ended with its fallback, and nobody knows whether that did anything; redrive this if it did, and otherwise discard it`;
  return { input: stored, ending: rejection('step-recovered', { type: 'StepRecoveredError', message }) };
}
