import { connectionOf, type DoggedClient } from '../client/client';
import { TemporalConnection, TemporalUnreachableError } from '../client/connection/connection';
import { recordError } from '../core/format/errors/error-record';
import { ConfigurationError, onlyFields, refuse } from '../core/policy/check-settings';
import { fieldOf } from '../core/policy/error-classes';
import { eachAtMost, endsBefore, pause } from '../core/runtime/timers';
import { startRow } from './start-row';
import { CHANNEL, DELETE, OLDEST_AGE, TAKE, type Queryable, type Row } from './table';

// Starts what has been committed to the outbox. A row is deleted only after Temporal has its run, whose id is fixed.

interface Connection extends Queryable {
  query(text: string, values?: unknown[]): PromiseLike<{ rows: unknown[] }>;
  on(event: 'notification' | 'error', listener: () => void): unknown;
  release(destroy: boolean): void;
}

/**
 * The argument of `startOutbox`.
 *
 * @example
 * await startOutbox({ pool, client });
 */
export interface OutboxOptions {
  /** A `pg` pool. The relay keeps one of its connections. */
  pool: Pick<Connection, 'query'> & { connect(): Promise<Connection> };
  /** The runs are started on its task queue. */
  client: DoggedClient;
}

/**
 * A running relay.
 *
 * @example
 * const outbox = await startOutbox({ pool, client });
 * console.log(await outbox.oldestAgeSeconds());
 */
export interface Outbox {
  /** How long the oldest row has waited; 0 where there is none. `startMonitor({ outbox })` reports it. */
  oldestAgeSeconds(): Promise<number>;
  /** Finishes the starts that are under way. */
  stop(): Promise<void>;
}

const ROWS_AT_ONCE = 256;
const STARTS_AT_ONCE = 32;
/** For a notification that never comes, as through a pooler, and for the rows of a relay that has died. */
const LOOK_EVERY_MS = 1000;
const TRY_ROW_AGAIN_MS = 2000;
/** A takeover may wait minutes for a call, or for `reconcileLag`. The other rows wait only this long for it. */
const SLOW_START_MS = 2000;
const MOST_SLOW_STARTS = 256;
/** The rows of a relay that is frozen, or cut off, go to the others after this. */
const BEGIN = "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = '2min'";

class Relay {
  private readonly stopping = new AbortController();
  private woken = new AbortController();
  /** Rows whose start has failed, and when each is tried again. Meanwhile they hold back no other run's. */
  private readonly resting = new Map<string, number>();
  /** By row. One that outlasts its round goes on, and a later round deletes its row. */
  private readonly underWay = new Map<string, Promise<void>>();
  /** Rows that have started, and are yet to be deleted. */
  private readonly started = new Set<string>();
  private readonly failures: unknown[] = [];

  constructor(
    private readonly pool: OutboxOptions['pool'],
    private readonly temporal: TemporalConnection,
  ) {}

  async run(): Promise<void> {
    while (!this.stopping.signal.aborted) {
      await this.serve().catch((error: unknown) => this.complain('cannot read the outbox; trying again', error));
      await pause(LOOK_EVERY_MS, this.stopping.signal);
    }
    await Promise.all(this.underWay.values());
  }

  stop(): void {
    this.stopping.abort();
    this.woken.abort();
  }

  private async serve(): Promise<void> {
    const database = await this.pool.connect();
    try {
      for (const event of ['notification', 'error'] as const) database.on(event, () => this.woken.abort());
      await database.query(`LISTEN ${CHANNEL}`);
      while (!this.stopping.signal.aborted) {
        this.woken = new AbortController();
        if ((await this.startSome(database)) === 0) await pause(LOOK_EVERY_MS, this.woken.signal);
      }
    } finally {
      // It is listening, and may be in a transaction, so nobody else can use it.
      database.release(true);
    }
  }

  /** Resolves to how many rows it has deleted. */
  private async startSome(database: Connection): Promise<number> {
    for (const [id, untilMs] of this.resting) if (untilMs < Date.now()) this.resting.delete(id);
    await database.query(BEGIN);
    const passedOver = [...this.resting.keys(), ...this.underWay.keys(), ...this.started];
    const rows = (await database.query(TAKE, [ROWS_AT_ONCE, passedOver])).rows as Row[];
    await eachAtMost(STARTS_AT_ONCE, rows, (row) => this.startOne(row));
    const started = [...this.started];
    if (started.length > 0) await database.query(DELETE, [started]);
    await database.query('COMMIT');
    for (const id of started) this.started.delete(id);
    const failures = this.failures.splice(0);
    if (failures.length > 0)
      this.complain('cannot start some rows of the outbox; they stay, and are tried again', failures[0]);
    return started.length;
  }

  private async startOne(row: Row): Promise<void> {
    const isUnreachable = this.failures.some((error) => error instanceof TemporalUnreachableError);
    if (this.stopping.signal.aborted || isUnreachable) return;
    const starting = startRow(this.temporal, row)
      .then(
        () => void this.started.add(row.id),
        (error: unknown) => {
          this.failures.push(error);
          this.resting.set(row.id, Date.now() + TRY_ROW_AGAIN_MS);
        },
      )
      .finally(() => this.underWay.delete(row.id));
    this.underWay.set(row.id, starting);
    const mayGoOnAlone = this.underWay.size <= MOST_SLOW_STARTS;
    await (mayGoOnAlone ? endsBefore(starting, AbortSignal.abort(), SLOW_START_MS) : starting);
  }

  private complain(message: string, error: unknown): void {
    this.temporal.settings.logger.warn({ error: recordError(error) }, message);
  }
}

/**
 * Starts each run that `enqueue` has committed, and deletes its row. Any number may run at once.
 *
 * @example const outbox = await startOutbox({ pool, client });
 */
export async function startOutbox(options: OutboxOptions): Promise<Outbox> {
  onlyFields("startOutbox's options", options, ['pool', 'client']);
  const { pool, client } = options;
  if (typeof pool?.connect !== 'function') refuse('pool', pool, 'a Pool from pg');
  const relay = new Relay(pool, connectionOf(client));
  const oldestAgeSeconds = async (): Promise<number> =>
    Number(fieldOf((await pool.query(OLDEST_AGE)).rows[0], 'seconds'));
  await oldestAgeSeconds().catch((error: unknown) => {
    if (fieldOf(error, 'code') !== '42P01') throw error;
    throw new ConfigurationError(
      'the table dogged_outbox is missing; run the SQL in outboxSchema, from dogged/postgres',
    );
  });
  const running = relay.run();
  return {
    oldestAgeSeconds,
    stop(): Promise<void> {
      relay.stop();
      return running;
    },
  };
}
