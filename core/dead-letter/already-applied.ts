// Whether a patch is the one that a dead letter had last. A command that is run again must not scale an amount twice.
import type { Letter, PatchStep } from '../format/stored/dead-letter';
import type { StoredValue } from '../format/stored/run';
import { applySteps, isSameValue, originalInputOf } from './patch';

export function currentInputOf(letter: Letter): StoredValue {
  return applySteps(originalInputOf(letter.original), letter.patch);
}

/** A dead letter from an earlier release has no `priorPatch`, but its audit has what the last patch replaced. */
function priorFromAudit(letter: Letter): StoredValue {
  const edits = letter.audit.filter(({ difference, differenceCut }) => difference ?? differenceCut);
  const last = edits.at(-1);
  if (edits.length < 2 || !last?.difference || last.differenceCut) return originalInputOf(letter.original);
  const undo = last.difference.map(({ path, before, after }): PatchStep => {
    if (before === undefined) return { op: 'remove', path };
    return { op: after === undefined ? 'add' : 'replace', path, value: before };
  });
  return applySteps(currentInputOf(letter), undo);
}

/** Whether `change`, on the input before the last patch, gives today's input. */
export async function isAlreadyApplied(
  letter: Letter,
  change: (prior: StoredValue) => StoredValue | Promise<StoredValue>,
): Promise<boolean> {
  if (!letter.patch && !letter.priorPatch) return false;
  try {
    const prior = letter.priorPatch
      ? applySteps(originalInputOf(letter.original), letter.priorPatch)
      : priorFromAudit(letter);
    return isSameValue(await change(prior), currentInputOf(letter));
  } catch {
    // A change that fails on that input is not the one that was made to it.
    return false;
  }
}
