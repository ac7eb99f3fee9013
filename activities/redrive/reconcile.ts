// Asks `reconcile`, before a redrive, about the runs of a dead letter that may have acted.
import { applySteps, originalInputOf } from '../../core/dead-letter/patch';
import { doubtsOf } from '../../core/dead-letter/state/letter';
import { messageOf } from '../../core/format/errors/error-record';
import { noProgress } from '../../core/format/progress';
import type { RedriveCheckRequest } from '../../core/format/stored/activity-contracts';
import type { Doubt } from '../../core/format/stored/dead-letter';
import type { Identity, RunResult } from '../../core/format/stored/run';
import type { Operation } from '../../core/operation/operation';
import { contentOf } from '../../core/operation/input/validate';
import { reconciled, resultOf, succeedReconciled } from '../../core/run/end-run';
import { planOf } from '../prepare';
import { runOf, type WorkerContext } from '../worker-context';
import { FORCE, type PlannedRedrive, refusal, workflowIdFor } from './plan';

type Question = Omit<Doubt, 'sinceMs'>;

export function sameIdempotencyKey(first: Identity, second: Identity): boolean {
  return first.key === second.key && first.variant === second.variant;
}

/** Each run in doubt; and before the idempotency key changes, the one that has made calls, in doubt or not. */
export function questionsFor(
  operation: Operation,
  { letter, called }: RedriveCheckRequest,
  next?: Identity,
): Question[] {
  if (!operation.definition.reconcile) return [];
  const questions: Question[] = doubtsOf(letter);
  if (called && next && !sameIdempotencyKey(letter, next)) {
    const { key, variant, keyNumber, patch, pinned, first } = letter;
    questions.push({ key, variant, keyNumber, patch, pinned });
    // A release that pinned nothing also patched without asking.
    if (pinned === undefined) questions.push({ key: first.key, variant: first.variant });
  }
  return questions.filter(
    (question, index) =>
      questions.findIndex((other) => sameIdempotencyKey(other, question) && other.keyNumber === question.keyNumber) ===
      index,
  );
}

/** Asks with each run's own input and idempotency key. Gives the first that did happen, and its ending. */
export async function askReconcile(
  worker: WorkerContext,
  operation: Operation,
  { letter, request }: Pick<RedriveCheckRequest, 'letter' | 'request'>,
  questions: Question[],
): Promise<{ planned: PlannedRedrive; ending: RunResult } | undefined> {
  for (const { key, variant, keyNumber, patch, pinned } of questions) {
    const input = applySteps(originalInputOf(letter.original), patch);
    const progress = { ...noProgress(), inDoubt: true as const, keyNumber, checkpoint: letter.checkpoint };
    const { source } = letter.original;
    const plan = planOf(worker, operation);
    const run = runOf(worker, operation, {
      operation: operation.name,
      key,
      variant,
      pinned,
      input,
      source,
      plan,
      progress,
    });
    await run.input.parseIfAble();
    const found = await reconciled(run, 1).catch((error: unknown) => {
      if (request.force) return undefined;
      throw refusal('unsafe', `an attempt may have acted, and reconcile failed: ${messageOf(error)}. ${FORCE}`);
    });
    if (!found) continue;
    const fingerprint = contentOf(operation, input);
    return {
      planned: { key, variant, pinned, input, patch, fingerprint, workflowId: workflowIdFor(letter, key) },
      ending: resultOf(await succeedReconciled(run, found)),
    };
  }
  return undefined;
}
