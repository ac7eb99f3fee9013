import type { RequestListener } from 'node:http';
import { createServer } from 'node:http';
import { freePort } from 'dogged/testing';

export interface Listening {
  url: string;
  stop(): Promise<void>;
}

/** Serves on loopback: on the preferred port if it is free, else on any. */
export async function listen(app: RequestListener, preferred?: number, host = '127.0.0.1'): Promise<Listening> {
  const port = await freePort(preferred);
  const server = createServer(app);
  await new Promise<void>((resolve, reject) => server.once('error', reject).listen(port, host, resolve));
  return {
    url: `http://127.0.0.1:${port}`,
    stop: () => new Promise((resolve) => server.close(() => resolve()).closeAllConnections()),
  };
}
