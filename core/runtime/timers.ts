import { setTimeout as delay } from 'node:timers/promises';

/** A longer timer fires at once in Node. */
export const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** Resolves after the wait, or at once when the signal fires. */
export async function pause(waitMs: number, signal?: AbortSignal): Promise<void> {
  for (let leftMs = waitMs; leftMs > 0 && !signal?.aborted; leftMs -= LONGEST_TIMER_MS) {
    await delay(Math.min(leftMs, LONGEST_TIMER_MS), undefined, { signal }).catch(() => undefined);
  }
}

/** Rejects with `late()` if the work has not ended in time. The work itself goes on. */
export function within<T>(timeoutMs: number, work: () => T | PromiseLike<T>, late: () => Error): Promise<T> {
  return new Promise((resolve, reject) => {
    const pending = Promise.resolve(work());
    const timer = setTimeout(() => reject(late()), timeoutMs);
    pending.then(
      (value) => {
        clearTimeout(timer);
        resolve(value);
      },
      (error: unknown) => {
        clearTimeout(timer);
        reject(error);
      },
    );
  });
}
