import { setTimeout as delay } from 'node:timers/promises';

/**
 * Polls until `check` gives something truthy, and resolves to it. A throw counts as "not yet". Default limit 60 s.
 *
 * @example
 * await until(async () => (await client.status(id)).state === 'succeeded');
 */
export async function until<T>(
  check: () => T | Promise<T>,
  { timeoutMs = 60_000, everyMs = 50 } = {},
): Promise<NonNullable<Exclude<T, false>>> {
  let cause: unknown;
  for (const untilMs = Date.now() + timeoutMs; Date.now() < untilMs; await delay(everyMs)) {
    try {
      const found = await check();
      if (found) return found as NonNullable<Exclude<T, false>>;
    } catch (error) {
      cause = error;
    }
  }
  throw new Error(`still not true after ${timeoutMs} ms: ${check.toString().slice(0, 200)}`, { cause });
}
