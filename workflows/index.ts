export { dispatch as default } from './dispatch';
export { OperationFailure } from './failure';
export { runOperation, type StepOptions } from './run-operation';
export type { Outcome } from '../core/format/outcome';
