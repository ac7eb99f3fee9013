import { connectionOf, type DoggedClient } from '../client/client';
import { TemporalConnection, TemporalUnreachableError } from '../client/connection/connection';
import { recordError } from '../core/format/errors/error-record';
import { onlyFields, refuse } from '../core/policy/check-settings';
import { eachAtMost, endsBefore, pause } from '../core/runtime/timers';
import { type Ask, explainMissing, type Pool, withDatabase } from './database';
import { Presence } from './presence';
import { startRow } from './start-row';
import { DELETE, LOOK, OLDEST_AGE, TAKE, type Row } from './table';

// Starts what has been committed to the outbox. A row is deleted only after Temporal has its run, whose id is fixed.

/**
 * The argument of `startOutbox`.
 *
 * @example
 * await startOutbox({ pool, client });
 */
export interface OutboxOptions {
  /** A `pg` pool. The relay keeps one of its connections. */
  pool: Pool;
  /** The relay starts the rows of its task queue. */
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
const BYTES_AT_ONCE = 8 * 1024 * 1024;
const STARTS_AT_ONCE = 32;
const LOOK_EVERY_MS = 50;
/** A look passes over other task queues' rows. Where that is slow, the relay rests so many times as long as it took. */
const REST_PER_LOOK = 4;
const LONGEST_REST_MS = 1000;
const TRY_ROW_AGAIN_MS = 2000;
/** A takeover may wait minutes for a call, or for `reconcileLag`. The other rows wait only this long for it. */
const SLOW_START_MS = 2000;
const MOST_SLOW_STARTS = 256;
const MOST_SLOW_BYTES = 4 * BYTES_AT_ONCE;
/** The rows of a relay that is frozen, or cut off, go to the others after this. */
const BEGIN = "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = '2min'";

class Relay {
  private readonly stopping = new AbortController();
  /** Rows whose start has failed, and when each is tried again. Meanwhile they hold back no other run's. */
  private readonly resting = new Map<string, number>();
  /** By row. One that outlasts its round goes on, and a later round deletes its row. */
  private readonly underWay = new Map<string, Promise<void>>();
  private bytesUnderWay = 0;
  /** The stamps of rows that have started, and are yet to be deleted. */
  private readonly started = new Map<string, string>();
  private readonly failures: unknown[] = [];

  constructor(
    private readonly pool: Pool,
    private readonly temporal: TemporalConnection,
    private readonly presence: Presence,
  ) {}

  async run(): Promise<void> {
    while (!this.stopping.signal.aborted) {
      await withDatabase(this.pool, (ask) => this.serve(ask)).catch((error: unknown) =>
        this.complain('cannot read the outbox; trying again', error),
      );
      await pause(LONGEST_REST_MS, this.stopping.signal);
    }
    await Promise.all(this.underWay.values());
  }

  stop(): void {
    this.stopping.abort();
  }

  private async serve(ask: Ask): Promise<void> {
    while (!this.stopping.signal.aborted) {
      await this.presence.renewIfDue(ask);
      const lookedAtMs = performance.now();
      const hasWork = this.started.size > 0 || (await ask(LOOK, this.selection())).length > 0;
      const restMs = Math.max(LOOK_EVERY_MS, REST_PER_LOOK * (performance.now() - lookedAtMs));
      const deleted = hasWork ? await this.startSome(ask) : 0;
      const failures = this.failures.splice(0);
      if (failures.length > 0)
        this.complain('cannot start some rows of the outbox; they stay, and are tried again', failures[0]);
      if (deleted === 0) await pause(Math.min(restMs, LONGEST_REST_MS), this.stopping.signal);
    }
    await this.presence.leave(ask);
  }

  /** The values by which `LOOK` and `TAKE` find the rows that this relay may start now. */
  private selection(): unknown[] {
    for (const [id, untilMs] of this.resting) if (untilMs < Date.now()) this.resting.delete(id);
    const passedOver = [...this.resting.keys(), ...this.underWay.keys(), ...this.started.keys()];
    return [this.presence.address, this.presence.operations, passedOver];
  }

  /** Resolves to how many rows it has deleted. */
  private async startSome(ask: Ask): Promise<number> {
    await ask(BEGIN);
    const rows = await ask<Row>(TAKE, [...this.selection(), ROWS_AT_ONCE, BYTES_AT_ONCE]);
    await eachAtMost(STARTS_AT_ONCE, rows, (row) => this.startOne(row));
    const [ids, stamps] = [[...this.started.keys()], [...this.started.values()]];
    if (ids.length > 0) await ask(DELETE, [ids, stamps]);
    await ask('COMMIT');
    for (const id of ids) this.started.delete(id);
    return ids.length;
  }

  private async startOne(row: Row): Promise<void> {
    const isUnreachable = this.failures.some((error) => error instanceof TemporalUnreachableError);
    if (this.stopping.signal.aborted || isUnreachable) return;
    this.bytesUnderWay += row.start.length;
    const starting = startRow(this.temporal, row)
      .then(
        () => void this.started.set(row.id, row.stamp),
        (error: unknown) => {
          this.failures.push(error);
          this.resting.set(row.id, Date.now() + TRY_ROW_AGAIN_MS);
        },
      )
      .finally(() => {
        this.underWay.delete(row.id);
        this.bytesUnderWay -= row.start.length;
      });
    this.underWay.set(row.id, starting);
    const mayGoOnAlone = this.underWay.size <= MOST_SLOW_STARTS && this.bytesUnderWay <= MOST_SLOW_BYTES;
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
  const temporal = connectionOf(client);
  const presence = new Presence(temporal);
  await withDatabase(pool, (ask) => presence.arrive(ask)).catch(explainMissing);
  const relay = new Relay(pool, temporal, presence);
  const running = relay.run();
  return {
    async oldestAgeSeconds(): Promise<number> {
      const [oldest] = await withDatabase(pool, (ask) => ask<{ seconds: number }>(OLDEST_AGE));
      return Number(oldest?.seconds);
    },
    stop(): Promise<void> {
      relay.stop();
      return running;
    },
  };
}
