/** A longer timer fires at once in Node. */
export const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** With no limit there is no timer. */
export function startTimeout(timeoutMs: number, fire: () => void): NodeJS.Timeout | undefined {
  return timeoutMs === Infinity ? undefined : setTimeout(fire, timeoutMs);
}

/** Resolves after the wait, or at once when the signal fires. */
export async function pause(waitMs: number, signal?: AbortSignal): Promise<void> {
  for (let leftMs = waitMs; leftMs > 0 && !signal?.aborted; leftMs -= LONGEST_TIMER_MS) {
    // On the global timers, which are the ones that a test's fake timers replace.
    await new Promise<void>((resolve) => {
      const end = (): void => {
        clearTimeout(timer);
        signal?.removeEventListener('abort', end);
        resolve();
      };
      const timer = setTimeout(end, Math.min(leftMs, LONGEST_TIMER_MS));
      signal?.addEventListener('abort', end);
    });
  }
}

/** What an async function would give, but with no promise of its own where the work makes one. */
export function promiseOf<T>(work: () => T | PromiseLike<T>): Promise<T> {
  try {
    return Promise.resolve(work());
  } catch (error) {
    return Promise.reject(error);
  }
}

/** Rejects with `late()` if the work has not ended in time. The work itself goes on. */
export function within<T>(timeoutMs: number, work: () => T | PromiseLike<T>, late: () => Error): Promise<T> {
  return new Promise((resolve, reject) => {
    const timeout = startTimeout(timeoutMs, () => reject(late()));
    void promiseOf(work)
      .then(resolve, reject)
      .finally(() => clearTimeout(timeout));
  });
}

/** Resolves to `true` when the work has ended in any way, or to `false` once the signal has been fired for `graceMs`. */
export function endsBefore(work: Promise<unknown>, signal: AbortSignal | undefined, graceMs = 0): Promise<boolean> {
  return new Promise((resolve) => {
    let timer: NodeJS.Timeout | undefined;
    const beginGrace = (): void => {
      timer = setTimeout(resolve, graceMs, false);
    };
    const end = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', beginGrace);
      resolve(true);
    };
    if (signal?.aborted) beginGrace();
    else signal?.addEventListener('abort', beginGrace);
    work.then(end, end);
  });
}

/** Maps every item, with at most so many under way at once. Gives the results in order. */
export async function eachAtMost<Item, Result>(
  most: number,
  items: readonly Item[],
  work: (item: Item) => Result | Promise<Result>,
): Promise<Result[]> {
  const results = new Array<Result>(items.length);
  let next = 0;
  const takeTurns = async (): Promise<void> => {
    for (let index = next++; index < items.length; index = next++) {
      const result = work(items[index] as Item);
      // Most work for an event of a batch gives nothing, and at once. To await that would cost a promise each.
      results[index] = result === undefined ? result : await result;
    }
  };
  await Promise.all(Array.from({ length: Math.min(most, items.length) }, takeTurns));
  return results;
}

export function isoOf(ms: number): string {
  return new Date(ms).toISOString();
}
