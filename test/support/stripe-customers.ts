// Customers of the Stripe recipe's shop, and its on-call, who act at random.
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from 'dogged/testing';
import fc from 'fast-check';
import { post } from './http';
import { FAULTS, type StripeStandIn } from './stripe';
import { collect } from './temporal';

const card = fc.record({
  fate: fc.constantFrom('paid', 'declined', 'declined', 'challenged', 'challenged', 'debit', 'bounced', 'invalid'),
  challenge: fc.constantFrom('passes', 'fails', 'leaves'),
  /** Beside it, the customer sends the same card again, or pays in another tab. */
  atOnce: fc.constantFrom(undefined, undefined, 'same', 'paid'),
  thenWaitsMs: fc.constantFrom(0, 200, 2000),
});
const order = fc.record({ cards: fc.array(card, { minLength: 1, maxLength: 4 }), isDisputed: fc.boolean() });
const fault = fc.nat(FAULTS.length * 5).map((drawn) => FAULTS[drawn]);
const delays = fc.array(fc.constantFrom(0, 0, 300, 2500), { minLength: 1, maxLength: 2 });

function endless(arbitrary, seed) {
  const drawn = fc.sample(arbitrary, { seed, numRuns: 5000, unbiased: true });
  let next = 0;
  return () => drawn[next++ % drawn.length];
}

/** The shop's HTTP API, as a browser uses it. */
export function shopAt(url) {
  return {
    open: (id) => until(async () => (await fetch(`${url}/orders/${id}`, { method: 'PUT' })).ok),
    statusOf: async (id) => (await (await fetch(`${url}/orders/${id}`)).json()).status,
    async pay(id, paymentMethod) {
      const response = await post(`${url}/orders/${id}/pay`, { paymentMethod });
      return response.status === 500 ? { status: 'error' } : response.json();
    },
  };
}

/** Resolves to each order's id, whether it was disputed, and what its customer was told. */
export async function playAtRandom({ shop, stripe, client }: { stripe: StripeStandIn }, seed, count) {
  Object.assign(stripe, { faultFor: endless(fault, seed), delaysOf: endless(delays, seed) });
  const play = async ({ cards, isDisputed }, index) => {
    const [id, told] = [`random-${seed}-${index}`, []];
    await Promise.all([shop.open(id), shop.open(id)]);
    for (const [at, { fate, challenge, atOnce, thenWaitsMs }] of cards.entries()) {
      const methods = [`${fate}-${at}`, { same: `${fate}-${at}`, paid: `paid-beside-${at}` }[atOnce] ?? []].flat();
      const answers = await Promise.all(methods.map((method) => shop.pay(id, method)));
      told.push(...answers.map(({ status }) => status));
      const { clientSecret } = answers[0];
      if (clientSecret && challenge !== 'leaves') stripe.authenticate(clientSecret, challenge === 'passes');
      // On-call takes whatever is parked for a bad card, and patches it.
      await client.deadLetters
        .redrive(`dlq/pay/${id}`, { patch: { paymentMethod: `paid-by-on-call-${at}` } })
        .catch(() => undefined);
      await sleep(thenWaitsMs);
    }
    const wasPaid = stripe.payments.includes(id);
    if (isDisputed && wasPaid) stripe.dispute(id);
    return { id, told, cards, isDisputed: isDisputed && wasPaid };
  };
  const orders = await Promise.all(fc.sample(order, { seed, numRuns: count, unbiased: true }).map(play));
  await until(() => stripe.busy === 0, { timeoutMs: 120_000 });
  return orders;
}

/** What is wrong with each order, once nothing more happens. */
export async function faultsOf({ shop, stripe, client }, orders) {
  const open = await collect(client.deadLetters.list({ operation: 'pay' }));
  const faults = [];
  for (const { id, told, cards, isDisputed } of orders) {
    const payments = stripe.payments.filter((each) => each === id).length;
    const entries = open.filter(({ key }) => key === id);
    const wanted = isDisputed ? 'to be reviewed' : payments > 0 ? 'paid' : 'unpaid';
    const status = await shop.statusOf(id);
    const found = [
      payments > 1 && `it has ${payments} payments`,
      told.includes('paid') && payments === 0 && 'its customer was told that it is paid',
      status !== wanted && `it is ${status}, and should be ${wanted}`,
      entries.some(({ error }) => error.type === 'StripeCardError') && 'a decline is parked',
      entries.filter(({ reason }) => reason === 'contradicted').length !== Number(isDisputed) &&
        'its contradictions are not its disputes',
    ];
    faults.push(...found.filter(Boolean).map((each) => `${id}: ${each}; ${JSON.stringify({ cards, told })}`));
  }
  return faults;
}
