/** @module dogged/workflows */

export { dispatch as default } from './dispatch';
export { OperationFailure } from './run/failure';
export { runOperation, type StepOptions } from './steps/run-operation';
export type { Outcome } from '../core/format/outcome';
export { saga } from './steps/saga';
export type { SagaStep, SagaStepOptions, StepOf } from './steps/step-types';
