import clients from './clients';
import { listen } from './http';

/**
 * A bank that charges each call that reaches it. `answer(response, count)` says what the caller then hears; by default
 * the reply is dropped. `reconcile` looks in its ledger.
 */
export async function chargingBank(answer = (response, _count) => response.socket.destroy()) {
  const charges = [];
  const url = await listen((request, response) => {
    request.resume().on('end', () => answer(response, charges.push(request.headers['idempotency-key'])));
  });
  return {
    charges,
    chargeBy: (client, { idempotencyKey }) =>
      clients[client](url, { method: 'POST', timeoutMs: 20_000, idempotencyKey }),
    reconcile: () => (charges.length > 0 ? { value: 'found in the ledger' } : undefined),
  };
}
