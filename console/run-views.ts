// The routes that show what is in flight. Counts come from visibility, and only the rows of one page are described.
import type { FastifyInstance } from 'fastify';
import { z } from 'zod';
import {
  connectionOf,
  countOpenRuns,
  type DoggedClient,
  findCounted,
  openRunsPage,
  operationsWithOpenRuns,
  type Pause,
  portable,
  rowOf,
  type RunRow,
  type RunStatus,
  type DeadLetterSummary,
} from '../client';
import { Id, read } from './requests';

export interface OperationRow {
  operation: string;
  open: number;
  /** Of those, how many have been due for over an hour. */
  old: number;
  deadLetters: number;
  pause?: Pause;
}

export interface RunsListing {
  runs: RunRow[];
  next?: string;
}

/** All that is open and has one key. */
export interface KeyListing {
  runs: RunRow[];
  letters: DeadLetterSummary[];
}

const PAGE_SIZE = 25;
const HOUR_MS = 3_600_000;
const text = z.string().min(1);

export function addRunViews(server: FastifyInstance, client: DoggedClient): void {
  const connection = connectionOf(client);
  const countLetters = async (): Promise<Map<string, number>> => {
    const counts = new Map<string, number>();
    for await (const { operation, count } of findCounted(connection))
      counts.set(operation, (counts.get(operation) ?? 0) + count);
    return counts;
  };

  server.get('/api/operations', async (): Promise<OperationRow[]> => {
    const [running, letters, pauses] = await Promise.all([
      operationsWithOpenRuns(connection),
      countLetters(),
      client.paused(),
    ]);
    const rows: OperationRow[] = [];
    for (const operation of [
      ...new Set([...running, ...letters.keys(), ...pauses.map((pause) => pause.operation)]),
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
      });
    }
    return rows;
  });
  server.get('/api/runs', async ({ query }): Promise<RunsListing> => {
    const { page, operation } = read(z.strictObject({ operation: text, page: text }).partial(), query);
    const { runs, next } = await openRunsPage(connection, { operation }, PAGE_SIZE, page);
    return { runs: await Promise.all(runs.map((run) => rowOf(connection, run))), next };
  });
  server.get('/api/find', async ({ query }): Promise<KeyListing> => {
    const { key } = read(z.strictObject({ key: text }), query);
    const { runs } = await openRunsPage(connection, { key }, PAGE_SIZE);
    const letters: DeadLetterSummary[] = [];
    for await (const letter of client.deadLetters.list({ text: key }))
      if (letter.key === key && letters.push(letter) >= PAGE_SIZE) break;
    return { runs: await Promise.all(runs.map((run) => rowOf(connection, run))), letters };
  });
  server.get('/api/run', async ({ query }): Promise<RunStatus> => {
    const status = await client.status(read(Id, query).id);
    return { ...status, value: portable(status.value) };
  });
}
