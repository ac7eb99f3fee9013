// A bank that honours idempotency keys, and fails, stalls and drops replies by a seeded plan.
const { hash } = require('node:crypto');
const { createServer } = require('node:http');
const { setTimeout: delay } = require('node:timers/promises');

const STALL_MS = 4000;

/** From 0 to 1, and the same for the same seed and names, in whatever order calls arrive. */
function chance(...names) {
  return hash('sha256', JSON.stringify(names), 'buffer').readUInt32BE() / 2 ** 32;
}

async function startBank(seed) {
  /** Each payment's charges, by idempotency key. */
  const ledger = new Map();
  const calls = new Map();
  const bank = { ledger, calls, healthy: false, faults: { failed: 0, stalled: 0, dropped: 0 } };

  const server = createServer(async (request, response) => {
    const [, action, id] = request.url.split('/');
    const key = request.headers['idempotency-key'];
    if (action === 'lookup') return response.end(JSON.stringify(ledger.get(id)?.has(key) ? { value: id } : null));

    calls.set(id, (calls.get(id) ?? 0) + 1);
    const luck = bank.healthy ? 1 : chance(seed, id, calls.get(id));
    // One payment in fifty never gets through, so that some are parked.
    if (luck < 0.1 || (!bank.healthy && chance(seed, id) < 0.02)) {
      bank.faults.failed++;
      return response.writeHead(503).end();
    }
    const stalls = luck < 0.14;
    bank.faults.stalled += Number(stalls);
    await delay(stalls ? STALL_MS : 1000 * chance(seed, id, 'latency'));
    // A caller that has gone is charged half the time, as when its request was already on the way.
    if (request.socket.destroyed && chance(seed, id, 'late') < 0.5) return undefined;
    ledger.set(id, (ledger.get(id) ?? new Set()).add(key));
    if (stalls || luck >= 0.19) return response.end(JSON.stringify(id));
    bank.faults.dropped++;
    return request.socket.destroy();
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  bank.url = `http://127.0.0.1:${server.address().port}`;
  bank.stop = () => new Promise((resolve) => server.close(resolve).closeAllConnections());
  return bank;
}

module.exports = { chance, startBank };
