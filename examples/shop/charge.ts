import { defineOperation, type Listener, on, type Operation } from 'dogged';
import { HttpError, request } from 'dogged/http';
import { Order, type Orders } from './orders';

class BankApiError extends Error {}
class InsufficientFundsError extends Error {}

export function defineCharge(bankUrl: string, orders: Orders, listener: Listener<Order>): Operation<Order, string> {
  return defineOperation({
    name: 'charge',
    input: Order,
    key: (order) => order.orderId,
    retry: { maxAttempts: 3, delay: '2s', retryFor: [BankApiError] },
    async run(order, context) {
      if (!orders.get(order.orderId)) orders.save(order, 'PENDING');
      const init = { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(order) };
      const { transactionId } = await request(`${bankUrl}/charges`, init, context)
        .then((response) => response.json() as Promise<{ transactionId: string }>)
        .catch((cause: unknown) => {
          if (cause instanceof HttpError && cause.status === 402)
            throw new InsufficientFundsError('insufficient funds');
          throw new BankApiError('the bank did not take the charge', { cause });
        });
      orders.save(order, 'COMPLETED', transactionId);
      return transactionId;
    },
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
