// The shop's handler for the provider's webhook.
import { createHmac, timingSafeEqual } from 'node:crypto';
import { type DoggedClient, SettleConflictError } from 'dogged';
import express, { type Express } from 'express';

export interface DebitEvent {
  id: string;
  /** What the shop gave with the debit. */
  operation: string;
  orderId: string;
  idempotencyKey: string;
  /** Absent where it was declined. */
  receipt?: string;
}

export function signatureOf(secret: string, body: Buffer | string): string {
  return createHmac('sha256', secret).update(body).digest('hex');
}

export function webhookApi(client: DoggedClient, secret: string): Express {
  return express().post('/webhook', express.raw({ type: () => true }), async (request, response) => {
    const body = Buffer.from(request.body ?? '');
    const [given, wanted] = [Buffer.from(request.get('x-signature') ?? ''), Buffer.from(signatureOf(secret, body))];
    if (given.length !== wanted.length || !timingSafeEqual(given, wanted)) return void response.sendStatus(401);
    const { id, operation, orderId, idempotencyKey, receipt } = JSON.parse(body.toString()) as DebitEvent;
    try {
      const answer = receipt ? { value: receipt } : { error: new Error('insufficient funds') };
      await client.settle(operation, orderId, { ...answer, id, idempotencyKey });
      response.sendStatus(204);
    } catch (error) {
      // A contradiction has been parked, for a person to look at. After a 503 the provider sends the event again.
      response.sendStatus(error instanceof SettleConflictError ? 204 : 503);
    }
  });
}
