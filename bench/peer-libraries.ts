// The peers are installed in bench/peers only for a benchmark, so the little that is used of them is typed here.
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import type { Payment } from './events';

export interface Job {
  data: Payment;
  attemptsMade: number;
}

export interface BullQueue {
  name: string;
  add(name: string, data: Payment, options: object): Promise<unknown>;
  addBulk(jobs: object[]): Promise<unknown>;
  getFailedCount(): Promise<number>;
  retryJobs(options: { state: 'failed'; count: number }): Promise<void>;
}

interface BullMq {
  Queue: new (name: string, options: object) => BullQueue;
  Worker: new (
    name: string,
    handle: (job: Job) => Promise<unknown>,
    options: object,
  ) => { on(event: 'completed', listener: (job: Job) => void): unknown };
}

interface Dbos {
  DBOS: {
    registerWorkflow<Work>(work: Work, options: object): Work;
    runStep(step: () => Promise<unknown>, options: object): Promise<unknown>;
    setConfig(config: object): void;
    launch(): Promise<void>;
  };
}

// Each loads on demand, so that no side carries another's code in its memory.
const load = createRequire(resolve('bench/peers/package.json'));
export const bullmq = (): BullMq => load('bullmq') as BullMq;
export const dbos = (): Dbos => load('@dbos-inc/dbos-sdk') as Dbos;

interface Pool {
  query(text: string, values?: unknown[]): Promise<unknown>;
}

export function postgres(options: object): Pool {
  return new (load('pg') as { Pool: new (options: object) => Pool }).Pool(options);
}
