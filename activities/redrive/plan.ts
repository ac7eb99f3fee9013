// What a redrive would run: the patched input, checked, and who it would run as.
import { applyChange, changesOutside, isSameValue, stepsBetween } from '../../core/dead-letter/patch';
import { messageOf } from '../../core/format/errors/error-record';
import { InvalidInputError } from '../../core/format/errors/public-errors';
import type { Change, Letter, PatchStep } from '../../core/format/stored/dead-letter';
import type { Labels } from '../../core/format/stored/labels';
import { recordOf } from '../../core/format/stored/read-calls';
import type { Identity, Pinned, StoredValue } from '../../core/format/stored/run';
import { clip, jsonBytes, LIMITS } from '../../core/format/values/limits';
import { decode, pastLimits } from '../../core/format/values/stored-value';
import { doubtsWith, inputFields, LARGEST_COPIED_BYTES } from '../../core/life/letter-parts';
import { labelsOf } from '../../core/operation/input/labels';
import { pinnedOf } from '../../core/operation/input/pinned';
import { storedInput } from '../../core/operation/input/run-input';
import { contentOf, keyOf } from '../../core/operation/input/validate';
import type { Operation } from '../../core/operation/operation';
import { runIdOf } from '../../core/runtime/ids';
import { refusal } from './refusals';

export interface PlannedRedrive extends Identity {
  input: StoredValue;
  patch?: PatchStep[];
  fingerprint: string;
  workflowId: string;
}

/** What the checks hand to the recovery workflow must fit one payload, with the difference beside it. */
const RUN_BYTES = 1800 * 1024;

export function patched({ original }: Letter, current: StoredValue, change: Change | undefined): StoredValue {
  let input: StoredValue;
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
  const problem = change && pastLimits(input, 'the patched input');
  if (problem) throw refusal('bad-patch', problem);
  return input;
}

function refuseIfNotPatchable({ name, definition: { patchable } }: Operation, { current, next }: Inputs): void {
  const [place] = patchable ? changesOutside(patchable, current, next) : [];
  if (place === undefined) return;
  const allowed = patchable?.length ? `only ${patchable.join(', ')}` : 'no field';
  throw refusal(
    'bad-patch',
    `the patch changes ${clip(place, 200) || 'the whole input'}, and ${name} lets ${allowed} be patched`,
  );
}

export function workflowIdFor({ first, operation }: Letter, key: string): string {
  return key === first.key ? first.workflowId : runIdOf(operation, key);
}

interface Inputs {
  original: StoredValue;
  current: StoredValue;
  next: StoredValue;
}

/** An unchanged input keeps all that its schema made of it. A patched one keeps what is made up, such as a random id. */
async function parseNext(
  operation: Operation,
  { pinned }: Letter,
  { current, next }: Inputs,
): Promise<{ parsed: unknown; pinned?: Pinned }> {
  const unchanged = isSameValue(current, next);
  const hasPinned = pinned !== undefined && Object.keys(pinned).length > 0;
  const kept = hasPinned && !unchanged ? await storedInput(operation, next).madeUp(pinned) : pinned;
  const parsed = await storedInput(operation, next, kept).peek();
  if (unchanged && pinned) return { parsed, pinned };
  const input = storedInput(operation, next, pinnedOf(decode(next), parsed));
  return { parsed, pinned: await input.pinnedBeside(next) };
}

function refuseIfTooLarge(letter: Letter, run: { input: StoredValue; patch?: PatchStep[]; pinned?: Pinned }): void {
  const after = inputFields({ ...letter, doubts: doubtsWith(letter, recordOf(letter).calls, letter) }, run);
  const keptBytes = jsonBytes([letter.original, after]) + (run.patch ? LARGEST_COPIED_BYTES : 0);
  const isPatched = after.priorPatch !== letter.priorPatch;
  if ((isPatched && keptBytes > LIMITS.contentBytes) || jsonBytes(run) > RUN_BYTES) {
    throw refusal('bad-patch', `the original and its changes together pass the limit of ${LIMITS.contentBytes} bytes`);
  }
}

export async function planRedrive(operation: Operation, letter: Letter, inputs: Inputs): Promise<PlannedRedrive> {
  refuseIfNotPatchable(operation, inputs);
  const { first } = letter;
  let key = first.key;
  let pinned: Pinned | undefined;
  let labels: Labels | undefined;
  try {
    const checked = await parseNext(operation, letter, inputs);
    pinned = checked.pinned;
    labels = labelsOf(operation, checked.parsed);
    // A mended record takes its business key, so that it cannot run beside a copy that the producer sent again.
    if (!first.keyGiven) key = keyOf(operation, checked.parsed) ?? key;
  } catch (error) {
    const lead = error instanceof InvalidInputError ? '' : `${operation.name}: input could not be checked: `;
    throw refusal('invalid-input', lead + messageOf(error));
  }
  const unchanged = isSameValue(inputs.current, inputs.next);
  const steps = unchanged ? (letter.patch ?? []) : stepsBetween(inputs.original, inputs.next);
  const patch = steps.length > 0 ? steps : undefined;
  refuseIfTooLarge(letter, { input: inputs.next, patch, pinned });
  const fingerprint = contentOf(operation, inputs.next);
  let variant: string | undefined;
  const hasSameContent =
    unchanged || (operation.definition.content !== undefined && fingerprint === contentOf(operation, inputs.current));
  if (key === letter.key && hasSameContent) variant = letter.variant;
  else if (key === first.key) variant = patch ? fingerprint : first.variant;
  else if (key === letter.key) variant = fingerprint;
  return {
    key,
    keyGiven: first.keyGiven,
    variant,
    pinned,
    input: inputs.next,
    patch,
    fingerprint,
    workflowId: workflowIdFor(letter, key),
    labels,
  };
}
