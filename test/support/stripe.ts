// A stand-in for the two calls of Stripe's API that the recipe makes. It keeps each answer under its idempotency key.
import { text } from 'node:stream/consumers';
import { listen } from './http';

/** A payment method's name says what becomes of it: `paid`, `declined`, `processing` or `lost`. */
export async function stripeStandIn() {
  const intents = new Map();
  const url = await listen(async (request, response) => {
    const send = (status, body) =>
      response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
    // Its search lags, and has nothing yet.
    if (request.method === 'GET') return send(200, { object: 'search_result', data: [], has_more: false });
    const [form, key] = [new URLSearchParams(await text(request)), request.headers['idempotency-key']];
    const fate = form.get('payment_method');
    if (fate === 'declined')
      return send(402, { error: { type: 'card_error', code: 'card_declined', message: 'Your card was declined.' } });
    const isNew = !intents.has(key);
    const orderId = form.get('metadata[orderId]');
    if (isNew)
      intents.set(key, {
        id: `pi_${orderId}`,
        object: 'payment_intent',
        status: fate === 'processing' ? fate : 'succeeded',
        metadata: { orderId },
      });
    return isNew && fate === 'lost' ? response.destroy() : send(200, intents.get(key));
  });
  return { intents, options: { host: '127.0.0.1', port: new URL(url).port, protocol: 'http' } };
}
