/** @module dogged/workflows */

export { dispatch as default } from './dispatch';
export { OperationFailure } from './run/failure';
export { runOperation, type StepOptions } from './steps/run-operation';
export type { Outcome } from '../core/format/outcome';
export { saga, type SagaStep, type SagaStepOptions } from './steps/saga';
