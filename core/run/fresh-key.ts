// With `freshKey`, a run leaves the idempotency key of a call that has failed, once the gate allows that.
import { callsOf } from '../format/stored/read-calls';
import { stayingOnKey, underNewKey } from '../life/calls';
import { foundPending } from './become-pending';
import { tryToConsult, waitForReconcile } from './consult';
import { type Step, succeedReconciled } from './end-run';
import type { Run } from './run';

export function wantsFreshKey({ operation, progress }: Run): boolean {
  return operation.definition.freshKey === true && progress.calls?.hasFailed === true;
}

/** Gives the step that must come before the next call, if there is one. */
export async function takeFreshKey(run: Run): Promise<Step | undefined> {
  const { progress } = run;
  const advice = await tryToConsult(run, 'new-key');
  if (advice.is === 'found') return succeedReconciled(run, advice);
  if (advice.is === 'pending') return foundPending(run, advice.answer);
  if (advice.is === 'wait') return waitForReconcile(run, advice);
  if (advice.is !== 'yes') {
    progress.calls = stayingOnKey(callsOf(progress));
    return undefined;
  }
  progress.calls = underNewKey(callsOf(progress));
  progress.keyNumber = (progress.keyNumber ?? 0) + 1;
  // A call under a key that is on record nowhere could never be asked about.
  return { status: 'held', waitMs: 0, why: 'its next attempt', progress };
}
