import { randomInt } from 'node:crypto';
import { detectPort } from 'detect-port';

export const LOOPBACK = '127.0.0.1';

/**
 * The preferred loopback port if it is free, else any free one.
 *
 * @example
 * const port = await freePort(3000);
 */
export function freePort(preferred?: number): Promise<number> {
  // Below the range that systems hand to outgoing connections, so the port is still free when a slow server binds it.
  return detectPort({ port: preferred || randomInt(10_000, 30_000), hostname: LOOPBACK });
}
