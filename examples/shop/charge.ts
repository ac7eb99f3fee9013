import { defineOperation, type Listener, on, type Operation } from 'dogged';
import { Order, type Orders } from './orders';

class BankApiError extends Error {}
class InsufficientFundsError extends Error {}

/** Plain fetch. Dogged reads a lost reply, or the status of `response`, from the cause of what is thrown. */
async function askBank(url: string, init: RequestInit): Promise<{ transactionId?: string }> {
  try {
    const response = await fetch(url, init);
    if (response.ok) return (await response.json()) as { transactionId?: string };
    throw Object.assign(new Error(await response.text()), { response });
  } catch (cause) {
    if ((cause as { response?: Response }).response?.status === 402)
      throw new InsufficientFundsError('insufficient funds');
    throw new BankApiError('the bank did not confirm the charge', { cause });
  }
}

export function defineCharge(bankUrl: string, orders: Orders, listener: Listener<Order>): Operation<Order, string> {
  return defineOperation({
    name: 'charge',
    input: Order,
    key: (order) => order.orderId,
    retry: { maxAttempts: 3, delay: '2s', retryFor: [BankApiError] },
    async run(order, { idempotencyKey, signal }) {
      if (!orders.get(order.orderId)) orders.save(order, 'PENDING');
      const headers = { 'content-type': 'application/json', 'idempotency-key': idempotencyKey };
      const { transactionId = '' } = await askBank(`${bankUrl}/charges`, {
        method: 'POST',
        headers,
        body: JSON.stringify(order),
        signal,
      });
      orders.save(order, 'COMPLETED', transactionId);
      return transactionId;
    },
    async reconcile(order, { idempotencyKey, signal }) {
      const { transactionId } = await askBank(`${bankUrl}/charges/${idempotencyKey}`, { signal });
      if (transactionId === undefined) return undefined;
      orders.save(order, 'COMPLETED', transactionId);
      return { value: transactionId };
    },
    // This bank shows a charge at once. Most take longer, and a fallback waits for that.
    reconcileLag: 0,
    recover: [
      on(BankApiError, (_error, order: Order) => {
        orders.save(order, 'PENDING', 'PAYMENT_FAILED_PENDING_REVIEW');
        return 'PAYMENT_FAILED_PENDING_REVIEW';
      }),
      on(InsufficientFundsError, (_error, order: Order) => {
        orders.save(order, 'FAILED', 'INSUFFICIENT_FUNDS');
        return 'INSUFFICIENT_FUNDS';
      }),
    ],
    // A declined card is an answer, and needs nobody's attention.
    deadLetter: (error) => !(error instanceof InsufficientFundsError),
    listeners: [listener],
  });
}
