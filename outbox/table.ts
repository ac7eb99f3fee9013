// The outbox's one table. Its rows are stored data, under the same rule as core/format/stored/run.ts.

/**
 * Anything that can run a statement, such as a `pg` client.
 *
 * @example
 * const transaction: Queryable = { query: (text, values) => pool.query(text, values) };
 */
export interface Queryable {
  query(text: string, values?: unknown[]): PromiseLike<unknown>;
}

export const CHANNEL = 'dogged_outbox';

/**
 * The SQL that makes the outbox's table. It can be run again.
 *
 * @example
 * await pool.query(outboxSchema);
 */
export const outboxSchema = `CREATE TABLE IF NOT EXISTS dogged_outbox (
  id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  operation text NOT NULL,
  run_id text NOT NULL,
  start text NOT NULL,
  created_at timestamptz NOT NULL DEFAULT clock_timestamp()
);
CREATE INDEX IF NOT EXISTS dogged_outbox_run ON dogged_outbox (run_id, id);`;

export interface Row {
  id: string;
  operation: string;
  run_id: string;
  /** A `RunSpec` as JSON. It is text, since jsonb refuses some strings that an input may hold. */
  start: string;
}

/** PostgreSQL sends the notification at the commit, and never after a rollback. */
export const INSERT = `WITH added AS (INSERT INTO dogged_outbox (operation, run_id, start) VALUES ($1, $2, $3))
SELECT pg_notify('${CHANNEL}', '')::text`;

/** No place is kept, so a row that is committed late is still found. Of one run's rows only the oldest can be taken. */
export const TAKE = `SELECT candidate.id::text, operation, run_id, start FROM dogged_outbox AS candidate
WHERE id <> ALL ($2::bigint[])
  AND NOT EXISTS (SELECT FROM dogged_outbox AS earlier WHERE earlier.run_id = candidate.run_id AND earlier.id < candidate.id)
ORDER BY candidate.id LIMIT $1 FOR UPDATE SKIP LOCKED`;

export const DELETE = 'DELETE FROM dogged_outbox WHERE id = ANY ($1::bigint[])';

export const OLDEST_AGE = `SELECT coalesce(extract(epoch FROM clock_timestamp() - min(created_at)), 0)::float8 AS seconds FROM dogged_outbox`;
