// A bank that honours idempotency keys, and fails, stalls and drops replies by a seeded plan.
import { hash } from 'node:crypto';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';

const STALL_MS = 4000;
export const LIMIT_CENTS = 10_000;

/** From 0 to 1, and the same for the same seed and names, in whatever order calls arrive. */
export function chance(...names: unknown[]): number {
  return hash('sha256', JSON.stringify(names), 'buffer').readUInt32BE() / 2 ** 32;
}

export type Bank = Awaited<ReturnType<typeof startBank>>;

export async function startBank(seed: string) {
  /** Each payment's charges, by idempotency key, in the order of their first charge. */
  const ledger = new Map<string, Set<string>>();
  const calls = new Map<string, number>();
  const underWay = new Map<string, number>();
  const state = { healthy: false };
  const faults = { failed: 0, stalled: 0, dropped: 0 };
  // Of every fifty payments, one never gets through and one is charged but never hears of it. So both kinds are parked.
  const neverGetsThrough = (id: string) => !state.healthy && chance(seed, id) < 0.02;
  const neverHears = (id: string) => !state.healthy && chance(seed, id) > 0.98;

  const server = createServer(async (request, response) => {
    const [, action, id, cents] = request.url!.split('/');
    const key = String(request.headers['idempotency-key']);
    if (action === 'lookup' && underWay.get(id)) return response.writeHead(409).end();
    if (action === 'lookup' && neverHears(id)) return request.socket.destroy();
    if (action === 'lookup') return response.end(JSON.stringify(ledger.get(id)?.has(key) ? { value: id } : null));

    calls.set(id, (calls.get(id) ?? 0) + 1);
    if (Number(cents) > LIMIT_CENTS) return response.writeHead(402).end();
    const luck = state.healthy ? 1 : chance(seed, id, calls.get(id));
    if (luck < 0.1 || neverGetsThrough(id)) {
      faults.failed++;
      return response.writeHead(503, luck < 0.05 ? {} : { 'retry-after': '0' }).end();
    }
    const stalls = luck < 0.14;
    faults.stalled += Number(stalls);
    underWay.set(id, (underWay.get(id) ?? 0) + 1);
    await delay(stalls ? STALL_MS : 1000 * chance(seed, id, 'latency'));
    underWay.set(id, underWay.get(id)! - 1);
    // A caller that has gone is charged half the time, as when its request was already on the way.
    if (request.socket.destroyed && chance(seed, id, 'late') < 0.5) return undefined;
    ledger.set(id, (ledger.get(id) ?? new Set()).add(key));
    if (!neverHears(id) && (stalls || luck >= 0.19)) return response.end(JSON.stringify(id));
    faults.dropped++;
    return luck < 0.165 ? response.writeHead(503).end('upstream closed') : request.socket.destroy();
  });
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  return {
    ledger,
    calls,
    faults,
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    recover: () => void (state.healthy = true),
    stop: () => new Promise((resolve) => server.close(resolve).closeAllConnections()),
  };
}
