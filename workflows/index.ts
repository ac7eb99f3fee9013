export { dispatch as default } from './dispatch';
export { OperationFailure } from './failure';
export { runOperation, type StepOptions } from './step';
export type { Outcome } from '../core/format/outcome';
