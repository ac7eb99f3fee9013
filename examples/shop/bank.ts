// A bank that honours idempotency keys and keeps a ledger.
import express from 'express';
import type Database from 'libsql';
import { listen, type Listening } from '../listen';

export interface Bank extends Listening {
  /** Answers the order's next calls with 503. */
  fail(orderId: string, times: number): void;
  /** Charges the order, and then drops the connection instead of answering. */
  loseReply(orderId: string): void;
  chargesOf(orderId: string): number;
}

const LIMIT_CENTS = 1_000_000;

export async function startBank(database: Database.Database): Promise<Bank> {
  database.exec('CREATE TABLE IF NOT EXISTS ledger (idempotencyKey TEXT PRIMARY KEY, orderId TEXT, cents INTEGER)');
  const failures = new Map<string, number>();
  const unanswered = new Set<string>();
  const app = express().use(express.json());
  app.post('/charges', (request, response) => {
    const { orderId, customerId, cents } = request.body as { orderId: string; customerId: string; cents: number };
    const left = failures.get(orderId) ?? 0;
    if (left > 0) failures.set(orderId, left - 1);
    if (left > 0 || customerId === 'unlucky') return void response.status(503).send('the bank is down');
    if (cents > LIMIT_CENTS) return void response.status(402).send('insufficient funds');
    database
      .prepare('INSERT OR IGNORE INTO ledger VALUES (?, ?, ?)')
      .run(request.get('idempotency-key'), orderId, cents);
    if (unanswered.delete(orderId)) return void request.socket.destroy();
    response.json({ transactionId: `TXN-${orderId}-APPROVED` });
  });
  app.get('/charges/:idempotencyKey', (request, response) => {
    const found = database
      .prepare('SELECT orderId FROM ledger WHERE idempotencyKey = ?')
      .all(request.params.idempotencyKey);
    const [charge] = found as { orderId: string }[];
    response.json({ transactionId: charge && `TXN-${charge.orderId}-APPROVED` });
  });
  app.get('/ledger', (_request, response) => void response.json(database.prepare('SELECT * FROM ledger').all()));
  return {
    ...(await listen(app)),
    fail: (orderId, times) => void failures.set(orderId, times),
    loseReply: (orderId) => void unanswered.add(orderId),
    chargesOf: (orderId) => database.prepare('SELECT 1 FROM ledger WHERE orderId = ?').all(orderId).length,
  };
}
