// `dogged/testing`: real local servers, and a way to do without them.
export { simulate, type Simulation } from './core/attempt/simulate';
export * from './dev';
