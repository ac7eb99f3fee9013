import type Database from 'libsql';
import { z } from 'zod';

export const Order = z.object({
  orderId: z.string().min(1),
  customerId: z.string().min(1),
  cents: z.number().int().positive(),
});
export type Order = z.infer<typeof Order>;

export interface SavedOrder extends Order {
  status: 'PENDING' | 'COMPLETED' | 'FAILED';
  result: string | null;
}

export class Orders {
  constructor(private readonly database: Database.Database) {
    database.exec(
      'CREATE TABLE IF NOT EXISTS orders (orderId TEXT PRIMARY KEY, customerId TEXT, cents INTEGER, status TEXT, result TEXT)',
    );
  }

  save({ orderId, customerId, cents }: Order, status: SavedOrder['status'], result: string | null = null): void {
    this.database
      .prepare('INSERT OR REPLACE INTO orders VALUES (?, ?, ?, ?, ?)')
      .run(orderId, customerId, cents, status, result);
  }

  get(orderId: string): SavedOrder | undefined {
    return this.database.prepare('SELECT * FROM orders WHERE orderId = ?').all(orderId)[0] as SavedOrder | undefined;
  }
}
