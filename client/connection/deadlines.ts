// Deadlines for Dogged's own calls on a gRPC connection. Temporal's `withDeadline` would do, but under Node 20 its
// AsyncLocalStorage slows every promise of the process for ever after. This one is turned off between calls.
import { AsyncLocalStorage } from 'node:async_hooks';

const deadlines = new AsyncLocalStorage<number>();
let underWay = 0;

export function currentDeadlineMs(): number | undefined {
  return deadlines.getStore();
}

export async function withOwnDeadline<T>(deadlineMs: number, work: () => Promise<T>): Promise<T> {
  underWay++;
  try {
    return await deadlines.run(deadlineMs, work);
  } finally {
    if (--underWay === 0) deadlines.disable();
  }
}
