// Steps that are undone, last first, if the whole does not succeed.
import {
  ApplicationFailure,
  CancellationScope,
  condition,
  ContinueAsNew,
  IllegalStateError,
  patched,
  TemporalFailure,
} from '@temporalio/workflow';
import type { Target } from '../../core/format/stored/activity-contracts';
import { isBug } from '../../core/policy/call-errors';
import { needsGuard, startGuard } from './guard';
import { Step, undoAll } from './step';
import type { SagaStep } from './step-types';

type AnyStep = (name: never, input: never, options?: never) => Promise<unknown>;

/**
 * Runs steps in your own workflow. If the body throws, is cancelled or times out, the calls under way finish, each that
 * took effect is undone, last first, and the error goes on. A step in doubt holds the saga until someone says what
 * happened. A bug in the body, such as a `TypeError`, undoes nothing: the workflow waits for a deploy that mends it.
 *
 * @example
 * export const checkout = (order: Order) => saga(async (step) => {
 *   await step('reserve', order, { undo: 'release' });
 *   return step('charge', order, { undo: 'refund', whenParked: 'wait' });
 * });
 */
export function saga<Result, Checked extends AnyStep = SagaStep>(
  body: (step: Checked) => Promise<Result>,
): Promise<Result>;
export async function saga<Result>(body: (step: SagaStep) => Promise<Result>): Promise<Result> {
  const scope = new CancellationScope();
  const guard = needsGuard() ? await CancellationScope.nonCancellable(startGuard) : undefined;
  const begun: Promise<unknown>[] = [];
  const ended: Step[] = [];
  const step: SagaStep = async (name, input, options = {}) => {
    if (scope.consideredCancelled) await scope.cancelRequested;
    const { undo, taskQueue } = options;
    const beforeStart = guard && ((target: Target) => guard.tell({ ...target, name, undo, taskQueue }));
    const next = new Step(name, input, { ...options, beforeStart });
    const taking = next.take(begun.length + 1).finally(() => ended.push(next));
    begun.push(taking);
    return taking;
  };
  try {
    return await scope.run(() => body(step));
  } catch (error) {
    if (error instanceof ContinueAsNew) throw error;
    if (isBugOfTheBody(error) && patched('a-bug-undoes-nothing')) await waitForADeploy(error);
    scope.cancel();
    await CancellationScope.nonCancellable(() => Promise.allSettled(begun).then(() => undoAll(ended)));
    throw asFailure(error);
  } finally {
    if (guard) await CancellationScope.nonCancellable(guard.dismiss);
  }
}

function isBugOfTheBody(error: unknown): boolean {
  if (!(error instanceof Error) || error instanceof TemporalFailure) return false;
  return isBug(error) || error instanceof IllegalStateError;
}

/**
 * Fails the workflow task, which Temporal tries again until the code is mended. A plain `throw` could be caught by the
 * saga's caller, and the steps would then stay done. What a condition throws when Temporal looks at it again cannot be.
 */
function waitForADeploy(bug: unknown): Promise<void> {
  let looks = 0;
  const fail = (): boolean => {
    if (looks++ > 0) throw bug;
    return false;
  };
  return CancellationScope.nonCancellable(() => condition(fail));
}

/** Temporal would answer a plain error by trying the workflow's task again for ever. */
function asFailure(error: unknown): unknown {
  if (error instanceof TemporalFailure) return error;
  return ApplicationFailure.fromError(error, { nonRetryable: true });
}
