// Steps that are undone, last first, if the whole does not succeed.
import { ApplicationFailure, CancellationScope, ContinueAsNew, TemporalFailure } from '@temporalio/workflow';
import type { Outcome } from '../../core/format/outcome';
import type { Operation } from '../../core/operation/operation';
import type { StepOptions, Types } from './run-operation';
import { Step } from './step';

/**
 * Options for a saga's step.
 *
 * @example
 * await saga((step) => step('charge', order, { undo: 'refund' }));
 */
export interface SagaStepOptions extends StepOptions {
  /**
   * The operation that takes this step back. It is given `{ input, value }`.
   *
   * @default nothing is undone
   */
  undo?: string;
}

/**
 * `runOperation`, with `undo`.
 *
 * @example
 * const reserve = (step: SagaStep) => step('reserve', order, { undo: 'release' });
 */
export type SagaStep = <O extends Operation<unknown, unknown> = Operation>(
  name: string,
  input: Types<O>['input'],
  options?: SagaStepOptions,
) => Promise<Outcome<Types<O>['value']>>;

async function undoAll(ended: Step[]): Promise<void> {
  for (const step of ended) await step.closeDeadLetter();
  for (const step of ended.toReversed()) await step.undo();
}

/**
 * Runs steps in your own workflow. If the body throws or is cancelled, the calls under way finish, each that took effect
 * is undone, last first, and the error goes on. A step in doubt holds the saga until someone says what happened.
 *
 * @example
 * export const checkout = (order: Order) => saga(async (step) => {
 *   await step('reserve', order, { undo: 'release' });
 *   return step('charge', order, { undo: 'refund', whenParked: 'wait' });
 * });
 */
export async function saga<Result>(body: (step: SagaStep) => Promise<Result>): Promise<Result> {
  const scope = new CancellationScope();
  const begun: Promise<unknown>[] = [];
  const ended: Step[] = [];
  const step: SagaStep = async (name, input, options = {}) => {
    if (scope.consideredCancelled) await scope.cancelRequested;
    const next = new Step(name, input, options);
    const taking = next.take(begun.length + 1).finally(() => ended.push(next));
    begun.push(taking);
    return taking;
  };
  try {
    return await scope.run(() => body(step));
  } catch (error) {
    if (error instanceof ContinueAsNew) throw error;
    scope.cancel();
    await CancellationScope.nonCancellable(() => Promise.allSettled(begun).then(() => undoAll(ended)));
    throw asFailure(error);
  }
}

/** Temporal would answer a plain error by trying the workflow's task again for ever. */
function asFailure(error: unknown): unknown {
  if (error instanceof TemporalFailure) return error;
  return ApplicationFailure.fromError(error, { nonRetryable: true });
}
