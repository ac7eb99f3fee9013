/** @module dogged/postgres */

// `dogged/postgres`
export { enqueue, type EnqueueOptions } from './enqueue';
export { type Outbox, type OutboxOptions, startOutbox } from './relay';
export { outboxSchema, type Queryable } from './table';
