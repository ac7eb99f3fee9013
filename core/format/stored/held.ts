// Two values of the largest size do not fit one of Temporal's payloads. What does not fit is held, in pieces, as the
// arguments of workflows that do nothing else. Stored by Temporal, under the same rule as run.ts.

export const HELD_WORKFLOW = 'dogged.held';

/** Under Temporal's 2 MiB by enough for a codec that writes base64. */
export const LARGEST_PAYLOAD_BYTES = 1400 * 1024;

/** The ids of the workflows that have a value's pieces, in order. */
export type Held<Value> = string[] & { readonly holds?: Value };

/** Stands for all of a call's arguments, or for one that is an object. */
export interface HeldArgument<Value> {
  heldArgument: Held<Value>;
}

/** The activities that may be given an input and a value together. */
export const GIVEN_TWO_VALUES = [
  'dogged.hear',
  'dogged.conclude',
  'dogged.tell',
  'dogged.park',
  'dogged.clear',
] as const;

export function isHeld<Value>(argument: Value | HeldArgument<Value>): argument is HeldArgument<Value> {
  return typeof argument === 'object' && argument !== null && 'heldArgument' in argument;
}
