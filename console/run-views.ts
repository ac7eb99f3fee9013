// The routes that show what is in flight. Counts come from visibility, and only the rows of one page are described.
import type { FastifyInstance } from 'fastify';
import { z } from 'zod';
import {
  type BreakerHold,
  breakersHolding,
  ConfigurationError,
  connectionOf,
  countOpenRuns,
  type DeadLetterSummary,
  type DoggedClient,
  doubtAboutName,
  findCounted,
  findKey,
  type KeySearch,
  openRunsPage,
  operationsWithOpenRuns,
  type Pause,
  portable,
  readLetter,
  rowOf,
  type RunRow,
  type RunStatus,
  summaryOf,
} from '../client';
import { Id, read } from './requests';

export interface OperationRow {
  operation: string;
  open: number;
  /** Of those, how many have been due for over an hour. */
  old: number;
  deadLetters: number;
  pause?: Pause;
  breaker?: BreakerHold;
}

export interface Holds {
  pauses: Pause[];
  breakers: BreakerHold[];
}

export interface RunsListing {
  runs: RunRow[];
  next?: string;
}

/** All that has one key. */
export interface KeyListing extends KeySearch {
  /** Those that are open. */
  runs: RunRow[];
  letters: DeadLetterSummary[];
}

const PAGE_SIZE = 25;
const MOST_SELECTED = 100_000;
const HOUR_MS = 3_600_000;
const text = z.string().min(1);

export function addRunViews(server: FastifyInstance, client: DoggedClient): void {
  const connection = connectionOf(client);
  const countLetters = async (): Promise<Map<string, number>> => {
    const counts = new Map<string, number>();
    for await (const { operation, count } of findCounted(connection, {}))
      counts.set(operation, (counts.get(operation) ?? 0) + count);
    return counts;
  };

  const holds = async (): Promise<Holds> => {
    const [pauses, breakers] = await Promise.all([client.paused(), breakersHolding(connection)]);
    return { pauses, breakers };
  };

  server.get('/api/holds', holds);

  server.get(
    '/api/name',
    async ({ query }) =>
      (await doubtAboutName(connection, read(z.strictObject({ operation: text.max(80) }), query).operation)) ?? {},
  );

  server.get('/api/operations', async (): Promise<OperationRow[]> => {
    const [running, letters, { pauses, breakers }] = await Promise.all([
      operationsWithOpenRuns(connection),
      countLetters(),
      holds(),
    ]);
    const rows: OperationRow[] = [];
    for (const operation of [
      ...new Set([
        ...running,
        ...letters.keys(),
        ...pauses.map((pause) => pause.operation),
        ...breakers.flatMap(({ operations }) => operations),
      ]),
    ].sort()) {
      const counts = running.includes(operation)
        ? [countOpenRuns(connection, operation), countOpenRuns(connection, operation, Date.now() - HOUR_MS)]
        : [];
      const [open = 0, old = 0] = await Promise.all(counts);
      rows.push({
        operation,
        open,
        old,
        deadLetters: letters.get(operation) ?? 0,
        pause: pauses.find((pause) => pause.operation === operation),
        breaker: breakers.find(({ operations }) => operations.includes(operation)),
      });
    }
    return rows;
  });
  server.get('/api/runs', async ({ query }): Promise<RunsListing> => {
    const { page, operation } = read(z.strictObject({ operation: text, page: text }).partial(), query);
    const { runs, next } = await openRunsPage(connection, { operation }, PAGE_SIZE, page);
    return { runs: await Promise.all(runs.map((run) => rowOf(connection, run))), next };
  });
  server.get('/api/runs/selection', async ({ query }): Promise<string[]> => {
    const ids: string[] = [];
    for await (const { id } of client.runs(read(z.strictObject({ operation: text }), query))) {
      if (ids.push(id) > MOST_SELECTED)
        throw new ConfigurationError(`the console steers at most ${MOST_SELECTED} runs at once; use the command line`);
    }
    return ids;
  });

  server.get('/api/find', async ({ query }): Promise<KeyListing> => {
    const { key, operation } = read(z.strictObject({ key: text, operation: text.optional() }), query);
    const { histories, whyNone } = await findKey(connection, key, operation);
    const listing: KeyListing = {
      histories: histories.map((history) => ({ ...history, value: portable(history.value) })),
      whyNone,
      runs: [],
      letters: [],
    };
    for (const { id, operation, key, state, events, deadLetterId, missing } of histories) {
      const startedAt = events[0]?.at ?? '';
      if (['running', 'waiting', 'pending'].includes(state))
        listing.runs.push(await rowOf(connection, { id, operation, key, startedAt }));
      if (deadLetterId && !missing && ['parked', 'redriving'].includes(state))
        await readLetter(connection, deadLetterId).then(
          (letter) => listing.letters.push(summaryOf(deadLetterId, letter)),
          () => undefined,
        );
    }
    return listing;
  });

  server.get('/api/run', async ({ query }): Promise<RunStatus> => {
    const status = await client.status(read(Id, query).id);
    // What a pending run hands to its caller may be a client secret.
    return { ...status, value: portable(status.value), pending: status.pending && { until: status.pending.until } };
  });
}
