/** Declares what the manual's code and the reference's examples take to be the reader's own. */
export const READERS_OWN = `
  type Order = { orderId: string; cents: number };
  declare const Order: import('zod').ZodType<Order, Order>;
  declare const order: Order;
  declare const charge: import('dogged').Operation<Order, string>;
  declare const client: import('dogged').DoggedClient;
  declare class BankApiError extends Error {}
  declare const bank: {
    charge(order: Order, options: { idempotencyKey: string; signal?: AbortSignal }): Promise<string>;
    find(idempotencyKey: string): Promise<string | undefined>;
  };
  declare const db: { upsert(rows: object[], options: { signal: AbortSignal }): Promise<void> };
  declare function signedInName(request: import('node:http').IncomingMessage): string | undefined;
  declare function staffMemberOf(request: import('node:http').IncomingMessage): { name: string; role: string } | undefined;
  declare const search: { bulk(rows: object[]): Promise<{ status: number; error?: string }[]> };
  declare const registry: { decode(value: Buffer): Promise<unknown> };`;
