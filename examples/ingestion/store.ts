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

/** `retryable` says that no event is to blame, so a list that meets this is not halved. */
export class StoreUnavailableError extends Error {
  readonly retryable = true;
}

/** A SQLite file, opened for each use so that it can be taken away and brought back. */
export class Store {
  constructor(private readonly path: string) {
    const database = new Database(path);
    database.exec(
      'CREATE TABLE IF NOT EXISTS events (eventId TEXT PRIMARY KEY, type TEXT CHECK (type = lower(type)), at TEXT, properties TEXT)',
    );
    database.close();
  }

  /** All or nothing. An event may be delivered twice, so its id is the primary key. */
  save(events: AnalyticsEvent[]): void {
    const rows = events.map(({ eventId, type, at, properties }) => [eventId, type, at, JSON.stringify(properties)]);
    const places = rows.map(() => '(?, ?, ?, ?)').join(', ');
    this.use((database) =>
      database.prepare(`INSERT INTO events VALUES ${places} ON CONFLICT DO NOTHING`).run(rows.flat()),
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
