// A start with `replace: 'unless-done'` takes over a key whose run has ended.
import type { ActionRequest, ActionResult, Letter } from '../../core/format/stored/dead-letter';
import { type HeldArgument, isHeld } from '../../core/format/stored/held';
import type { Inherited } from '../../core/format/stored/run';
import type { Replacement, Start } from '../../core/format/stored/start';
import { startOfTakeover, WHY_NOT } from '../../core/life/takeover';
import { takeHeld } from '../held';
import { startRun } from '../run/child-run';
import { clear, idTaken, startOf } from './redrive';
import { shielded } from './requests';

/** The new run is no redrive. It ends as any run does, and stays a step of the workflow that the old one was a step of. */
export async function startInPlaceOf(
  { operation, workflowId, attempts, original: { parent } }: Letter,
  replacement: Replacement,
  inherited: Inherited,
): Promise<ActionResult> {
  const before = { attempts, hasEnded: true, atMs: Date.now() };
  const start: Start = { ...startOfTakeover(replacement, inherited, before), parent, parksDoubt: parent && true };
  const target = { workflowId, memo: replacement.memo };
  const child = await startRun(operation, [replacement.input, start], target, {
    workflowIdReusePolicy: 'ALLOW_DUPLICATE',
  });
  return child ? { replaced: true } : { refusal: idTaken(target) };
}

/**
 * For a key that has failed with no dead letter, and so has no owner. `letter` is the one that it would have had. This
 * workflow's id comes from the key's, so two takeovers cannot both go on from one record of calls.
 */
export const takeoverWorkflow = shielded(
  async (given: Letter | HeldArgument<Letter>, replacement: Replacement): Promise<ActionResult> => {
    const letter = isHeld(given) ? await takeHeld(given.heldArgument) : given;
    const request: ActionRequest = { action: 'replace' };
    const { inherited, run, refusal = idTaken(letter) } = await clear(letter, request, () => false);
    if (inherited) return startInPlaceOf(letter, replacement, inherited);
    if (!run) return { refusal };
    // `reconcile` has found that it had happened, so that goes on record.
    const start = { ...startOf(letter, run, request), redriveOf: undefined };
    await startRun(letter.operation, [run.input, start], run, { workflowIdReusePolicy: 'ALLOW_DUPLICATE' });
    return { refusal: { code: 'conflict', message: WHY_NOT.done } };
  },
);
