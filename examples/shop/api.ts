import { randomUUID } from 'node:crypto';
import type { DoggedClient, Operation } from 'dogged';
import express, { type Express } from 'express';
import type { Order, Orders } from './orders';

/** Read as digits, since 19.99 × 100 is not a whole number. */
function centsOf(amount: unknown): number {
  const [, whole, fraction = ''] = /^(\d{1,12})(?:\.(\d\d?))?$/.exec(typeof amount === 'string' ? amount : '') ?? [];
  return whole === undefined ? 0 : Number(whole + fraction.padEnd(2, '0'));
}

export function shopApi(client: DoggedClient, charge: Operation<Order, string>, orders: Orders): Express {
  const app = express();
  app.post('/api/orders', async (request, response) => {
    const { customerId, amount } = request.query;
    const cents = centsOf(amount);
    if (typeof customerId !== 'string' || customerId === '' || cents === 0) {
      return void response.status(400).json({ error: 'give a customerId, and an amount above 0 such as 19.99' });
    }
    const order = { orderId: randomUUID().slice(0, 13), customerId, cents };
    orders.save(order, 'PENDING');
    await client.execute(charge, order);
    response.status(201).location(`/api/orders/${order.orderId}`).json(orders.get(order.orderId));
  });
  app.get('/api/orders/:id', (request, response) => {
    const order = orders.get(request.params.id);
    response.status(order ? 200 : 404).json(order ?? { error: 'no order has this id' });
  });
  return app;
}
