// The outbox's tables. Its rows are stored data, under the same rule as core/format/stored/run.ts.

/**
 * Anything that can run a statement, such as a `pg` client.
 *
 * @example
 * const transaction: Queryable = { query: (text, values) => pool.query(text, values) };
 */
export interface Queryable {
  query(text: string, values?: unknown[]): PromiseLike<unknown>;
}

export const NAME_THE_CLIENT = 'give enqueue the option { client }';

// A relay that has gone may come back, to rows that were written meanwhile.
const REMEMBERED = "alive_until > now() - interval '7 days'";

/**
 * The SQL that makes the outbox's tables. Any number of processes may run it at once, and where the tables are there
 * already it holds up no transaction.
 *
 * @example
 * await pool.query(outboxSchema);
 */
export const outboxSchema = `DO $schema$ BEGIN
  PERFORM pg_advisory_xact_lock(hashtext('dogged_outbox'));
  CREATE TABLE IF NOT EXISTS dogged_outbox (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    operation text NOT NULL,
    run_id text NOT NULL,
    start text NOT NULL,
    created_at timestamptz NOT NULL DEFAULT clock_timestamp()
  );
  CREATE TABLE IF NOT EXISTS dogged_outbox_relays (
    queue text PRIMARY KEY,
    has_codec boolean NOT NULL,
    alive_until timestamptz NOT NULL
  );
  -- CREATE INDEX waits for every open writer and blocks the next, even where the index exists.
  IF to_regclass(quote_ident(current_schema()) || '.dogged_outbox_run') IS NULL THEN
    CREATE INDEX IF NOT EXISTS dogged_outbox_run ON dogged_outbox (run_id, id);
  END IF;
  IF to_regprocedure(quote_ident(current_schema()) || '.dogged_outbox_needs_no_client()') IS NULL THEN
    CREATE FUNCTION dogged_outbox_needs_no_client() RETURNS boolean LANGUAGE plpgsql STABLE AS $check$
    DECLARE
      queues bigint;
      is_encoded boolean;
    BEGIN
      SELECT count(*) FILTER (WHERE alive_until > now()), bool_or(has_codec) INTO queues, is_encoded
        FROM dogged_outbox_relays WHERE ${REMEMBERED};
      IF is_encoded THEN
        RAISE EXCEPTION 'a relay of this outbox has a payload codec, and the row would be in the clear; ${NAME_THE_CLIENT}';
      ELSIF queues > 1 THEN
        RAISE EXCEPTION 'this outbox has relays for % task queues, and the row would name none; ${NAME_THE_CLIENT}', queues;
      END IF;
      RETURN true;
    END $check$;
  END IF;
END $schema$;`;

export interface Row {
  id: string;
  /** Tells it from another row of that id, which a standby can give out again once it has taken over. */
  stamp: string;
  operation: string;
  run_id: string;
  /** As row-text.ts writes it. It is text, since jsonb refuses some strings that an input may hold. */
  start: string;
}

/** With no NOTIFY, which would make all commits of the server go one at a time. */
export const INSERT = 'INSERT INTO dogged_outbox (operation, run_id, start) VALUES ($1, $2, $3)';

export const INSERT_WITH_NO_CLIENT =
  'INSERT INTO dogged_outbox (operation, run_id, start) SELECT $1, $2, $3 WHERE dogged_outbox_needs_no_client()';

/** How a row that names its task queue begins. That is in no column of its own, since adding one would block orders. */
export const ADDRESSED = '{"to":';

const STAMP = "id || ' ' || extract(epoch FROM created_at)";

function isUnaddressed(row: string): string {
  return `substr(${row}.start, 1, ${ADDRESSED.length}) <> '${ADDRESSED}'`;
}

/** $1 is the relay's task queue, as its rows begin. */
const IS_SHARED = `EXISTS (SELECT FROM dogged_outbox_relays WHERE queue <> $1::text AND ${REMEMBERED})`;

/** Where task queues share the outbox, an unaddressed row is the relay's only if its operation is in $2. */
function isForRelay(row: string): string {
  return `(substr(${row}.start, 1, length($1::text)) = $1::text
    OR (${isUnaddressed(row)} AND (${row}.operation = ANY ($2::text[]) OR NOT ${IS_SHARED})))`;
}

/** No place is kept, so a row that is committed late is still found. Of one run's rows only the oldest can be taken. */
const CANDIDATES = `dogged_outbox AS candidate WHERE ${isForRelay('candidate')} AND id <> ALL ($3::bigint[])
  AND NOT EXISTS (SELECT FROM dogged_outbox AS earlier
    WHERE earlier.run_id = candidate.run_id AND earlier.id < candidate.id AND ${isForRelay('earlier')})`;

export const LOOK = `SELECT FROM ${CANDIDATES} ORDER BY id LIMIT 1`;

/** At most $4 rows, and no more once they have $5 bytes. */
export const TAKE = `WITH locked AS (SELECT candidate.* FROM ${CANDIDATES} ORDER BY id LIMIT $4 FOR UPDATE SKIP LOCKED),
  sized AS (SELECT *, sum(octet_length(start)) OVER (ORDER BY id) - octet_length(start) AS bytes_before FROM locked)
SELECT id::text, ${STAMP} AS stamp, operation, run_id, start FROM sized WHERE bytes_before < $5 ORDER BY sized.id`;

/** Whoever holds a row's lock starts it again, which does no harm, and deletes it. */
export const DELETE = `DELETE FROM dogged_outbox WHERE id IN (
  SELECT id FROM dogged_outbox WHERE id = ANY ($1::bigint[]) AND ${STAMP} = ANY ($2::text[]) FOR UPDATE SKIP LOCKED)`;

export const ANNOUNCE = `INSERT INTO dogged_outbox_relays VALUES ($1, $2, now() + $3::float8 * interval '1 millisecond')
ON CONFLICT (queue) DO UPDATE SET has_codec = excluded.has_codec, alive_until = excluded.alive_until`;

/** Gives a row if there is one that names no task queue, and might be another's. */
export const CONTESTED = `SELECT FROM dogged_outbox WHERE ${IS_SHARED} AND ${isUnaddressed('dogged_outbox')} LIMIT 1`;

export const OLDEST_AGE = `SELECT coalesce(extract(epoch FROM clock_timestamp() - min(created_at)), 0)::float8 AS seconds FROM dogged_outbox`;
