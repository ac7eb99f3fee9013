import { type AddressInfo, createServer } from 'node:net';

export const LOOPBACK = '127.0.0.1';

function tryPort(port: number): Promise<number | undefined> {
  return new Promise((resolve) => {
    const server = createServer();
    server.once('error', () => resolve(undefined));
    server.listen(port, LOOPBACK, () => {
      const bound = (server.address() as AddressInfo).port;
      server.close(() => resolve(bound));
    });
  });
}

/**
 * The preferred loopback port if it is free, else any free one.
 *
 * @example
 * const port = await freePort(3000);
 */
export async function freePort(preferred?: number): Promise<number> {
  if (preferred && (await tryPort(preferred))) return preferred;
  // Below the range that systems hand to outgoing connections, so the port is still free when a slow server binds it.
  for (let tries = 0; tries < 100; tries++) {
    const port = await tryPort(10_000 + Math.floor(Math.random() * 20_000));
    if (port) return port;
  }
  throw new Error('found no free port on loopback');
}
