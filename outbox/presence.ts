// Several services may share one outbox. Each relay says in the database that it is there, so that `enqueue` can refuse a
// row which names no task queue, and so that no relay takes such a row that is another's.
import type { TemporalConnection } from '../client/connection/connection';
import { censusOf } from '../client/runs/census';
import { recordError } from '../core/format/errors/error-record';
import { type Ask, isMissing } from './database';
import { addressOf } from './row-text';
import { ANNOUNCE, CONTESTED, OLDEST_AGE, outboxSchema } from './table';

const ANNOUNCE_EVERY_MS = 10_000;
const ALIVE_FOR_MS = 120_000;
const LOOK_FOR_CONTESTED_EVERY_MS = 2000;
const CENSUS_WITHIN_MS = 5000;

export class Presence {
  readonly address: string;
  /** What this task queue's workers serve. They are asked only once there is a row that might be another's. */
  operations: string[] = [];
  private announcedAtMs = 0;
  private lookedAtMs = 0;
  private isAsking = false;

  constructor(private readonly temporal: TemporalConnection) {
    this.address = addressOf(temporal);
  }

  /** An outbox from an earlier release has no table of relays, and is given one. */
  async arrive(ask: Ask): Promise<void> {
    await ask(OLDEST_AGE);
    try {
      await this.announce(ask, ALIVE_FOR_MS);
    } catch (error) {
      if (!isMissing(error)) throw error;
      await ask(outboxSchema).catch(() => Promise.reject(error));
      await this.announce(ask, ALIVE_FOR_MS);
    }
  }

  leave(ask: Ask): Promise<void> {
    return this.announce(ask, 0);
  }

  async renewIfDue(ask: Ask): Promise<void> {
    if (Date.now() > this.announcedAtMs + ANNOUNCE_EVERY_MS) await this.announce(ask, ALIVE_FOR_MS);
    if (this.isAsking || Date.now() < this.lookedAtMs + LOOK_FOR_CONTESTED_EVERY_MS) return;
    this.lookedAtMs = Date.now();
    if ((await ask(CONTESTED, [this.address])).length > 0) void this.askWorkers();
  }

  private async announce(ask: Ask, aliveForMs: number): Promise<void> {
    // Under a stricter default, two relays of one task queue would fail each other's write.
    await ask('BEGIN ISOLATION LEVEL READ COMMITTED');
    await ask(ANNOUNCE, [this.address, this.temporal.hasCodec, aliveForMs]).finally(() => ask('COMMIT'));
    this.announcedAtMs = Date.now();
  }

  /** The rows that name this task queue do not wait for it. */
  private async askWorkers(): Promise<void> {
    this.isAsking = true;
    try {
      this.operations = (await censusOf(this.temporal, CENSUS_WITHIN_MS)).operations;
    } catch (error) {
      const message = 'some rows of the outbox name no task queue; they wait for a worker to say whose they are';
      if (!this.temporal.closed) this.temporal.settings.logger.warn({ error: recordError(error) }, message);
    } finally {
      this.isAsking = false;
    }
  }
}
