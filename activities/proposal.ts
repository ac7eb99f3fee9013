// What a redrive would run: the patched input, checked, and who it would run as.
import type { Operation } from '../operation/define';
import { messageOf } from '../operation/error-record';
import { DeadLetterError } from '../operation/errors';
import { runIdOf } from '../operation/identity';
import type { Change, Letter, PatchStep, Refusal } from '../operation/letter-shapes';
import { jsonBytes, LIMITS } from '../operation/limits';
import { applyChange, stepsBetween } from '../operation/patch';
import type { Identity, Wire } from '../operation/shapes';
import { contentOf, keyOf, readInput } from '../operation/validate';
import { pastLimits } from '../operation/wire';

export interface Proposal extends Identity {
  input: Wire;
  patch?: PatchStep[];
  fingerprint: string;
  workflowId: string;
}

export function refusal(code: Refusal['code'], message: string): DeadLetterError {
  return new DeadLetterError({ code, message });
}

export function patched({ original }: Letter, current: Wire, change: Change | undefined): Wire {
  let input: Wire;
  try {
    input = applyChange(current, change);
  } catch (error) {
    throw refusal('bad-patch', messageOf(error));
  }
  if (input === undefined && (original.source || original.packed !== undefined)) {
    throw refusal(
      'invalid-input',
      'the record is unreadable; give a whole input, or a function that reads its raw bytes',
    );
  }
  const problem = pastLimits(input, 'the patched input');
  if (problem) throw refusal('bad-patch', problem);
  return input;
}

export function workflowIdFor({ first, operation }: Letter, key: string): string {
  return key === first.key ? first.workflowId : runIdOf(operation, key);
}

export async function propose(
  operation: Operation,
  letter: Letter,
  inputs: { original: Wire; current: Wire; next: Wire },
): Promise<Proposal> {
  const { first, original, doubts } = letter;
  let key = first.key;
  try {
    const parsed = await readInput(operation, inputs.next);
    // A mended record takes its business key, so that it cannot run beside a copy that the producer sent again.
    if (!first.keyGiven) key = keyOf(operation, parsed) ?? key;
  } catch (error) {
    throw refusal('invalid-input', messageOf(error));
  }
  const steps = stepsBetween(inputs.original, inputs.next);
  const patch = steps.length > 0 ? steps : undefined;
  if (
    patch &&
    jsonBytes([original, patch, doubts]) + (doubts.length > 0 ? jsonBytes(patch) : 0) > LIMITS.contentBytes
  ) {
    throw refusal('bad-patch', `the original and its changes together pass the limit of ${LIMITS.contentBytes} bytes`);
  }
  const fingerprint = contentOf(operation, inputs.next);
  let variant: string | undefined;
  if (key === letter.key && fingerprint === contentOf(operation, inputs.current)) variant = letter.variant;
  else if (key === first.key) variant = patch ? fingerprint : first.variant;
  else if (key === letter.key) variant = fingerprint;
  return {
    key,
    keyGiven: first.keyGiven,
    variant,
    input: inputs.next,
    patch,
    fingerprint,
    workflowId: workflowIdFor(letter, key),
  };
}
