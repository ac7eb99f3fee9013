import { existsSync } from 'node:fs';
import Database from 'libsql';
import { z } from 'zod';

export const AnalyticsEvent = z.object({
  eventId: z.string().min(1),
  type: z.string().min(1),
  at: z.iso.datetime({ offset: true }),
  properties: z.record(z.string(), z.json()).default({}),
});
export type AnalyticsEvent = z.infer<typeof AnalyticsEvent>;

export class StoreUnavailableError extends Error {}

/** A SQLite file, opened for each use so that it can be taken away and brought back. */
export class Store {
  constructor(private readonly path: string) {
    const database = new Database(path);
    database.exec('CREATE TABLE IF NOT EXISTS events (eventId TEXT PRIMARY KEY, type TEXT, at TEXT, properties TEXT)');
    database.close();
  }

  /** An event may be delivered twice, so its id is the primary key. */
  save({ eventId, type, at, properties }: AnalyticsEvent): void {
    this.use((database) =>
      database
        .prepare('INSERT OR IGNORE INTO events VALUES (?, ?, ?, ?)')
        .run(eventId, type, at, JSON.stringify(properties)),
    );
  }

  ids(): string[] {
    return this.use(
      (database) => database.prepare('SELECT eventId FROM events ORDER BY eventId').pluck().all() as string[],
    );
  }

  private use<T>(work: (database: Database.Database) => T): T {
    if (!existsSync(this.path)) throw new StoreUnavailableError('the store is not there');
    const database = new Database(this.path);
    try {
      return work(database);
    } finally {
      database.close();
    }
  }
}
