/** A longer timer fires at once in Node. */
export const LONGEST_TIMER_MS = 2 ** 31 - 1;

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

/** Rejects with `late()` if the work has not ended in time. The work itself goes on. `watcher` is told when it has. */
export function within<T>(
  timeoutMs: number,
  work: () => T | PromiseLike<T>,
  late: () => Error,
  watcher?: { end(): void },
): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(late()), timeoutMs);
    const fail = (error: unknown): void => {
      clearTimeout(timer);
      watcher?.end();
      reject(error);
    };
    try {
      Promise.resolve(work()).then((value) => {
        clearTimeout(timer);
        watcher?.end();
        resolve(value);
      }, fail);
    } catch (error) {
      fail(error);
    }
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
    for (let index = next++; index < items.length; index = next++) results[index] = await work(items[index] as Item);
  };
  await Promise.all(Array.from({ length: Math.min(most, items.length) }, takeTurns));
  return results;
}
