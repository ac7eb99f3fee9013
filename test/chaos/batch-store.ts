// A store that takes lists of readings. It names the rows that it refuses, and fails some calls before or after writing.
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';
import { chance } from './bank';

export interface Row {
  id: number;
  unit: string;
  idempotencyKey: string;
}

export async function startStore(seed: string) {
  /** Each reading's idempotency keys. A second one would be a second effect. */
  const rows = new Map<number, Set<string>>();
  let calls = 0;
  const server = createServer(async (request, response) => {
    const given = (await json(request).catch(() => [])) as Row[];
    if (request.url === '/lookup')
      return response.end(JSON.stringify(rows.get(given[0]?.id)?.has(given[0].idempotencyKey) ?? false));
    const luck = chance(seed, calls++);
    if (luck < 0.1) return response.writeHead(503, { 'retry-after': '0' }).end();
    const refused = given.filter(({ unit }) => unit !== 'C').map(({ id }) => id);
    for (const { id, unit, idempotencyKey } of given)
      if (unit === 'C') rows.set(id, (rows.get(id) ?? new Set()).add(idempotencyKey));
    return luck < 0.15 ? request.socket.destroy() : response.end(JSON.stringify(refused));
  });
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  return {
    rows,
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    stop: () => new Promise((resolve) => server.close(resolve).closeAllConnections()),
  };
}
