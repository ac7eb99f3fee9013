// PostgreSQL, on which no call hangs. pg has no timeout of its own, and a server that has failed over may never say so.
import { ConfigurationError } from '../core/policy/check-settings';
import { fieldOf } from '../core/policy/error-classes';
import { within } from '../core/runtime/timers';
import { timeOf } from '../core/runtime/times';

interface Connection {
  query(text: string, values?: unknown[]): PromiseLike<{ rows: unknown[] }>;
  on(event: 'error', listener: () => void): unknown;
  off(event: 'error', listener: () => void): unknown;
  release(destroy: boolean): void;
}

export interface Pool {
  connect(): Promise<Connection>;
}

/** Runs a statement, and gives its rows. */
export type Ask = <Row>(text: string, values?: unknown[]) => Promise<Row[]>;

const UNDEFINED_TABLE = '42P01';
const UNDEFINED_FUNCTION = '42883';

export function isMissing(error: unknown): boolean {
  return [UNDEFINED_TABLE, UNDEFINED_FUNCTION].includes(String(fieldOf(error, 'code')));
}

export function explainMissing(error: unknown): never {
  if (!isMissing(error)) throw error;
  throw new ConfigurationError("the outbox's tables are missing; run the SQL in outboxSchema, from dogged/postgres");
}

function inTime<T>(work: () => PromiseLike<T>): Promise<T> {
  const timeoutMs = timeOf('databaseTimeoutMs');
  return within(timeoutMs, work, () => new Error(`PostgreSQL has not answered in ${timeoutMs} ms`));
}

async function connectionFrom(pool: Pool): Promise<Connection> {
  const connecting = pool.connect();
  try {
    return await inTime(() => connecting);
  } catch (error) {
    void connecting.then((late) => late.release(false)).catch(() => undefined);
    throw error;
  }
}

/** Lends the work one connection of the pool. */
export async function withDatabase<T>(pool: Pool, work: (ask: Ask) => Promise<T>): Promise<T> {
  const connection = await connectionFrom(pool);
  // With no listener, a lost connection would end the process. The next statement fails, and says so.
  const ignore = (): void => undefined;
  connection.on('error', ignore);
  try {
    const result = await work(async (text, values) => (await inTime(() => connection.query(text, values))).rows as []);
    connection.off('error', ignore);
    connection.release(false);
    return result;
  } catch (error) {
    // It may be silent, or in a transaction, so nobody else can use it.
    connection.release(true);
    throw error;
  }
}
