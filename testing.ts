/** @module dogged/testing */

// `dogged/testing`: real local servers, and a way to do without them.
export { simulate, type SimulateOptions, type Simulation } from './core/run/in-process/simulate';
export * from './dev';
