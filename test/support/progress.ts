import { until } from 'dogged/testing';

const LONGEST_STANDSTILL_MS = 120_000;

/**
 * Waits until `count` gives `target`. Many runs take as long as a busy machine makes them, so this sets no limit on
 * the whole: it fails when the count stands still.
 */
export async function untilCount(target, count, { everyMs = 50 } = {}) {
  let last;
  const moved = async () => {
    const before = last;
    last = await count();
    return last !== before;
  };
  while (last !== target) {
    await until(moved, { everyMs, timeoutMs: LONGEST_STANDSTILL_MS }).catch((cause) => {
      throw new Error(`the count stands still at ${last}, and should reach ${target}: ${count}`, { cause });
    });
  }
}
