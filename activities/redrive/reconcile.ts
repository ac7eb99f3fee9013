// Asks `reconcile`, before a dead letter is changed, about the calls that the gate names.
import { applySteps, originalInputOf } from '../../core/dead-letter/patch';
import { messageOf } from '../../core/format/errors/error-record';
import { noProgress } from '../../core/format/progress';
import type { ActionRequest, Letter } from '../../core/format/stored/dead-letter';
import type { RunResult } from '../../core/format/stored/run';
import type { Finding } from '../../core/life/calls';
import type { Question } from '../../core/life/clearance';
import { contentOf } from '../../core/operation/input/validate';
import type { Operation } from '../../core/operation/operation';
import { askReconcile } from '../../core/run/consult';
import { resultOf, succeedReconciled } from '../../core/run/end-run';
import { planOf } from '../prepare';
import { runOf, type WorkerContext } from '../worker-context';
import { type PlannedRedrive, workflowIdFor } from './plan';
import { unsafe } from './refusals';

/** Asks with each call's own input and idempotency key. Gives the first that did happen with its ending, or else what was said of each. */
export async function findAmong(
  worker: WorkerContext,
  operation: Operation,
  { letter, request }: { letter: Letter; request: ActionRequest },
  questions: Question[],
): Promise<{ planned: PlannedRedrive; ending: RunResult } | { findings: (Finding | undefined)[] }> {
  const findings: (Finding | undefined)[] = [];
  for (const { key, variant, keyNumber, patch, pinned, calls } of questions) {
    const input = applySteps(originalInputOf(letter.original), patch);
    const progress = { ...noProgress(), calls, keyNumber, checkpoint: letter.checkpoint };
    const { source } = letter.original;
    const plan = planOf(worker, operation);
    const asked = { operation: operation.name, key, variant, pinned, input, source, plan, progress };
    const run = runOf(worker, operation, asked);
    await run.input.parseIfAble();
    const found = await askReconcile(run, 1).catch((error: unknown) => {
      if (request.force) return undefined;
      throw unsafe(request, `an attempt may have acted, and reconcile failed: ${messageOf(error)}`);
    });
    if (found?.is !== 'found') {
      findings.push(found?.is);
      continue;
    }
    const fingerprint = contentOf(operation, input);
    return {
      planned: { key, variant, pinned, input, patch, fingerprint, workflowId: workflowIdFor(letter, key) },
      ending: resultOf(await succeedReconciled(run, found)),
    };
  }
  return { findings };
}
