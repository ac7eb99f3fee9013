// A stand-in for the parts of Stripe that the recipe uses, as docs.stripe.com describes them: PaymentIntents, idempotent
// requests, errors and webhooks.
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import Stripe from 'stripe';
import { listen, post } from './http';

/** What may befall a request. The last two come after Stripe has acted on it, and a 500 is kept under its key. */
export const FAULTS = ['429', 'closed before', '500 before', 'closed after', '500 after'];

const CONFIRMABLE = ['requires_payment_method', 'requires_confirmation', 'requires_action'];
const DEBIT_TAKES_MS = 1500;
const WEBHOOK_TRIES = 20;
const failure = (status, type, fields) => ({
  status,
  body: { error: { type, message: fields.code ?? type, ...fields } },
});
const BROKEN = failure(500, 'api_error', {});

/**
 * A payment method's name begins with what becomes of it: `paid`, `declined`, `challenged`, `debit`, `bounced` or `invalid`.
 * `faultFor()` gives the next request's fault, if it has one, and `delaysOf()` when each copy of an event is sent.
 */
export class StripeStandIn {
  readonly intents = new Map();
  /** The order of each payment that has been taken. */
  readonly payments: string[] = [];
  /** The payment method of each confirmation that has been acted on, or refused as invalid. */
  readonly confirmations: string[] = [];
  /** How many debits and webhooks are under way. */
  busy = 0;
  faultFor = (): string | undefined => undefined;
  delaysOf = () => [0];
  private readonly kept = new Map();
  private ids = 0;

  constructor(private readonly webhook: { url: string; secret: string }) {}

  /** Gives the SDK's options. */
  async start() {
    const url = await listen((request, response) => void this.serve(request, response));
    return { host: '127.0.0.1', port: new URL(url).port, protocol: 'http' };
  }

  /** What `handleNextAction` does in the customer's browser. A challenge that has been ended cannot be passed. */
  authenticate(clientSecret: string, passes: boolean): void {
    const intent = [...this.intents.values()].find((each) => each.client_secret === clientSecret);
    if (intent.status !== 'requires_action') return;
    if (passes) this.succeed(intent);
    else
      this.decline(intent, {
        code: 'payment_intent_authentication_failure',
        message: 'We are unable to authenticate your payment method.',
      });
  }

  dispute(orderId: string): void {
    const intent = [...this.intents.values()].find(
      (each) => each.metadata.orderId === orderId && each.status === 'succeeded',
    );
    this.emit('charge.dispute.created', {
      id: `dp_${++this.ids}`,
      object: 'dispute',
      reason: 'fraudulent',
      payment_intent: intent.id,
    });
  }

  private async serve(request, response): Promise<void> {
    const asked = { method: request.method, url: request.url, form: await text(request) };
    const fault = this.faultFor();
    if (fault === 'closed before') return response.destroy();
    // The rate limiter comes before the idempotency key is read.
    const { status, body, isKept } =
      fault === '429'
        ? failure(429, 'invalid_request_error', { code: 'rate_limit' })
        : this.once(request.headers['idempotency-key'], asked, fault);
    if (fault === 'closed after') return response.destroy();
    const advice = status === 500 && isKept ? { 'stripe-should-retry': 'false' } : {};
    response
      .writeHead(status, { 'content-type': 'application/json', 'request-id': `req_${++this.ids}`, ...advice })
      .end(JSON.stringify(body));
  }

  private once(key, asked, fault) {
    const before = this.kept.get(key);
    if (before) return before.asked === JSON.stringify(asked) ? before.answer : failure(400, 'idempotency_error', {});
    const acted = fault === '500 before' ? BROKEN : structuredClone(this.act(asked));
    // A request that fails validation has not begun, and nothing is kept of it.
    if (!key || acted.body.error?.code === 'resource_missing') return acted;
    const answer = { ...(fault === '500 after' ? BROKEN : acted), isKept: true };
    this.kept.set(key, { asked: JSON.stringify(asked), answer });
    return answer;
  }

  private act({ method, url, form }) {
    const [, id, action] = /^\/v1\/payment_intents(?:\/(\w+))?(?:\/(\w+))?$/.exec(url) ?? [];
    const fields = new URLSearchParams(form);
    const intent = id ? this.intents.get(id) : this.create(fields);
    if (!intent) return failure(404, 'invalid_request_error', { code: 'resource_missing' });
    if (action === 'confirm') return this.confirm(intent, fields.get('payment_method')!);
    return method === 'GET' ? { status: 200, body: intent } : this.update(intent, fields);
  }

  private create(fields) {
    const id = `pi_${++this.ids}`;
    const intent = {
      id,
      object: 'payment_intent',
      amount: Number(fields.get('amount')),
      status: 'requires_payment_method',
    };
    return this.intents.set(id, { ...intent, client_secret: `${id}_secret_s3cr3t`, metadata: {} }).get(id);
  }

  /** Any update clears the last error, and a new payment method must be confirmed anew. */
  private update(intent, fields) {
    const method = fields.get('payment_method');
    if (method && !CONFIRMABLE.includes(intent.status)) return this.unexpectedState();
    if (method) Object.assign(intent, { payment_method: method, status: 'requires_confirmation' });
    for (const [name, value] of fields) if (name.startsWith('metadata[')) intent.metadata[name.slice(9, -1)] = value;
    intent.last_payment_error = null;
    return { status: 200, body: intent };
  }

  private unexpectedState() {
    return failure(400, 'invalid_request_error', { code: 'payment_intent_unexpected_state' });
  }

  private confirm(intent, method: string) {
    const [fate] = method.split('-');
    if (!CONFIRMABLE.includes(intent.status)) return this.unexpectedState();
    this.confirmations.push(method);
    if (fate === 'invalid')
      return failure(400, 'invalid_request_error', { code: 'resource_missing', param: 'payment_method' });
    const noFunds = {
      code: 'card_declined',
      decline_code: 'insufficient_funds',
      message: 'Your card has insufficient funds.',
    };
    Object.assign(intent, {
      payment_method: method,
      last_payment_error: null,
      status: fate === 'challenged' ? 'requires_action' : 'processing',
    });
    if (fate === 'paid') this.succeed(intent);
    if (fate === 'debit') this.later(DEBIT_TAKES_MS, () => this.succeed(intent));
    if (fate === 'bounced') this.later(DEBIT_TAKES_MS, () => this.decline(intent, noFunds));
    if (fate !== 'declined') return { status: 200, body: intent };
    this.decline(intent, noFunds);
    return failure(402, 'card_error', { ...noFunds, payment_intent: intent });
  }

  private succeed(intent): void {
    intent.status = 'succeeded';
    this.payments.push(intent.metadata.orderId);
    this.emit('payment_intent.succeeded', intent);
  }

  private decline(intent, error): void {
    Object.assign(intent, {
      status: 'requires_payment_method',
      payment_method: null,
      last_payment_error: { type: 'card_error', ...error },
    });
    this.emit('payment_intent.payment_failed', intent);
  }

  private later(ms: number, work: () => unknown): void {
    this.busy++;
    void sleep(ms)
      .then(work)
      .finally(() => this.busy--);
  }

  /** An event holds its object as it was then, and is sent until it is answered with a 2xx. */
  private emit(type: string, object): void {
    const event = structuredClone({ id: `evt_${++this.ids}`, object: 'event', type, data: { object } });
    const send = async () => {
      for (let tries = 0; tries < WEBHOOK_TRIES; tries++) {
        const signature = Stripe.webhooks.generateTestHeaderString({
          payload: JSON.stringify(event),
          secret: this.webhook.secret,
        });
        const response = await post(this.webhook.url, event, { 'stripe-signature': signature }).catch(() => undefined);
        if (response?.ok) return;
        await sleep(500);
      }
    };
    for (const delayMs of this.delaysOf()) this.later(delayMs, send);
  }
}
