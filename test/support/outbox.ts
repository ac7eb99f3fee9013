import { outboxSchema, startOutbox } from 'dogged/postgres';
import { until } from 'dogged/testing';
import pg from 'pg';
import { atEnd, stopAtEnd } from './cleanup';
import { startPostgres } from './postgres';
import { operation, serve, unique } from './temporal';

let starting;

/** An outbox in a schema of its own, and a worker for its one operation. */
export async function shop(fields, options) {
  starting ??= startPostgres();
  const [server, schema] = [await starting, unique('s').replace('-', '')];
  const connection = { ...server, options: `-c search_path=${schema}` };
  const pool = new pg.Pool(connection).on('error', () => undefined);
  atEnd(() => pool.end());
  await pool.query(`CREATE SCHEMA ${schema}; ${outboxSchema}`);
  const calls = [];
  const op = operation({ run: ({ id, cents = '' }) => void calls.push(id + cents), ...fields });
  const app = await serve([op], options);
  const begin = async () => {
    const transaction = await pool.connect();
    await transaction.query('BEGIN');
    return { transaction, end: (how) => transaction.query(how).then(() => transaction.release()) };
  };
  const relay = async (client = app.client) => stopAtEnd(await startOutbox({ pool, client }));
  const emptied = () => until(async () => (await pool.query('SELECT FROM dogged_outbox')).rowCount === 0);
  return { ...app, connection, pool, op, calls, begin, relay, emptied };
}
