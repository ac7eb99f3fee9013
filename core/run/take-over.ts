// Whether another input may take the key of a run that has made calls.
import { callsOf } from '../format/stored/read-calls';
import type { TakeoverVerdict } from '../format/stored/run';
import { inheritedBy, WHY_NOT } from '../life/takeover';
import { foundPending } from './become-pending';
import { tryToConsult, waitForReconcile } from './consult';
import { type Step, succeedReconciled } from './end-run';
import type { Run } from './run';

/** A step that is held with no verdict waits for `reconcile`, and is then to be asked again. */
export async function weighTakeover(run: Run): Promise<Step> {
  const { progress } = run;
  const said = (takeover: TakeoverVerdict): Step => ({ status: 'held', waitMs: 0, why: '', progress, takeover });
  progress.calls = callsOf(progress);
  const advice = await tryToConsult(run, 'new-key');
  switch (advice.is) {
    case 'found':
      return succeedReconciled(run, advice);
    case 'pending':
      return { ...foundPending(run, advice.answer), takeover: { refusal: WHY_NOT.pending } };
    case 'wait':
      return waitForReconcile(run, advice);
    case 'refuse':
      return said({ refusal: WHY_NOT[advice.calls] });
    case 'unknown':
      return said({ refusal: WHY_NOT['in-doubt'] });
    case 'yes':
    case 'old-key': {
      const { key, variant } = run.identity();
      return said({
        inherited: inheritedBy(advice.is, progress.calls, { key, variant, keyNumber: progress.keyNumber }),
      });
    }
  }
}
