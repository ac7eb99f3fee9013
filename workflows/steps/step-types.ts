// The types of a saga's `step`.
import type { Outcome } from '../../core/format/outcome';
import type { Operation } from '../../core/operation/operation';
import type { StepOptions, Types } from './run-operation';

/**
 * Options for a saga's step.
 *
 * @example
 * await saga((step) => step('charge', order, { undo: 'refund' }));
 */
export interface SagaStepOptions<Undo extends string = string> extends StepOptions {
  /**
   * The operation that takes this step back. It is given `{ input, value }`.
   *
   * @default nothing is undone
   */
  undo?: Undo;
}

/**
 * `runOperation`, with `undo`.
 *
 * @example
 * const reserve = (step: SagaStep) => step('reserve', order, { undo: 'release' });
 */
export type SagaStep = <O extends Operation<unknown, unknown> = Operation>(
  name: O['name'],
  input: Types<O>['input'],
  options?: SagaStepOptions,
) => Promise<Outcome<Types<O>['value']>>;

type Among<Operations> = Extract<
  Operations extends Operation
    ? Operations
    : Operations extends readonly unknown[]
      ? Operations[number]
      : Operations[keyof Operations],
  Operation
>;

/** One that is declared as a plain `Operation` answers to any name. */
type Named<All, Name> = All extends { name: infer Own } ? (Name extends Own ? All : never) : never;

type NamesThatTake<All, Given> =
  All extends Operation<infer Input, unknown, unknown, unknown, infer Name>
    ? [Given] extends [Input]
      ? Name
      : never
    : never;

type UndosOf<All, Step> =
  Step extends Operation<infer Input, unknown, infer Succeeded, unknown>
    ? NamesThatTake<All, { input: Input; value: Succeeded }>
    : never;

/**
 * A `step` whose names the compiler checks. `Operations` is the `typeof` of a module of operations, a list or a union. A step's name
 * gives the types of its input and value, and its `undo` must be an operation whose input takes those two.
 *
 * @example
 * await saga((step: StepOf<[typeof charge]>) => step('charge', order));
 */
export type StepOf<Operations> = <Name extends Among<Operations>['name']>(
  name: Name,
  input: Types<Named<Among<Operations>, Name>>['input'],
  options?: SagaStepOptions<UndosOf<Among<Operations>, Named<Among<Operations>, Name>>>,
) => Promise<Outcome<Types<Named<Among<Operations>, Name>>['value']>>;
