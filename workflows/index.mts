// The entry for `import`, which would take the whole CommonJS module for its default export.
export { dispatch as default } from './dispatch.js';
export {
  OperationFailure,
  type Outcome,
  runOperation,
  saga,
  type SagaStep,
  type SagaStepOptions,
  type StepOf,
  type StepOptions,
} from './index.js';
