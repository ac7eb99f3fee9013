// The routes that show what is in flight. Counts come from visibility, and only the rows of one page are described.
import type { FastifyInstance } from 'fastify';
import { z } from 'zod';
import {
  type BreakerHold,
  breakersHolding,
  ConfigurationError,
  connectionOf,
  countOpenRuns,
  type DoggedClient,
  doubtAboutName,
  eventsOfAttempt,
  findCounted,
  findId,
  findKey,
  type FoundKey,
  gathered,
  isNameOfAWorkflow,
  isStillOpen,
  type KeyEvent,
  type KeyOutcome,
  keysToCancel,
  openRunsPage,
  operationsWithOpenRuns,
  type Pause,
  portable,
  rowOf,
  type RunRow,
  type RunState,
  type RunStatus,
  stateOfRun,
  type Story,
  underWorkflows,
} from '../client';
import { Id, read, RunFilter } from './requests';

export interface OperationRow {
  operation: string;
  open: number;
  /** Of those, how many have been due for over an hour. */
  old: number;
  deadLetters: number;
  inDoubt: number;
  /** It is a workflow of the user's own, which no pause holds. */
  isWorkflow: boolean;
  pause?: Pause;
  tenantPauses: Pause[];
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
export interface KeyListing {
  key: string;
  stories: Story[];
  /** Where it is a subject. */
  ofSubject: FoundKey[];
  whyNone?: string;
}

export interface ShownRun extends Omit<RunStatus, 'state'> {
  state: RunState;
  /** Its attempts, and the answers to them. */
  timeline: KeyEvent[];
  /** For a workflow of the user's own. */
  story?: Story;
}

export interface OutcomeListing {
  outcomes: Omit<KeyOutcome, 'input' | 'value'>[];
  isCut: boolean;
}

const PAGE_SIZE = 25;
const MOST_OUTCOMES = 100;
const MOST_SELECTED = 100_000;
const HOUR_MS = 3_600_000;
const text = z.string().min(1);

export function addRunViews(server: FastifyInstance, client: DoggedClient): void {
  const connection = connectionOf(client);
  const countLetters = async (): Promise<Map<string, Pick<OperationRow, 'deadLetters' | 'inDoubt'>>> => {
    const counts = new Map<string, Pick<OperationRow, 'deadLetters' | 'inDoubt'>>();
    for await (const entry of findCounted(connection, {})) {
      const { deadLetters = 0, inDoubt = 0 } = counts.get(entry.operation) ?? {};
      counts.set(entry.operation, {
        deadLetters: deadLetters + entry.count,
        inDoubt: inDoubt + (entry.inDoubt ? entry.count : 0),
      });
    }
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
        ...running.keys(),
        ...letters.keys(),
        ...pauses.map((pause) => pause.operation),
        ...breakers.flatMap(({ operations }) => operations),
      ]),
    ].sort()) {
      const counts = running.has(operation)
        ? [countOpenRuns(connection, operation), countOpenRuns(connection, operation, Date.now() - HOUR_MS)]
        : [];
      const [open = 0, old = 0] = await Promise.all(counts);
      const parked = letters.get(operation);
      rows.push({
        operation,
        open,
        old,
        deadLetters: parked?.deadLetters ?? 0,
        inDoubt: parked?.inDoubt ?? 0,
        isWorkflow: !parked && (await isNameOfAWorkflow(connection, operation, running.get(operation))),
        pause: pauses.find((pause) => pause.operation === operation && pause.tenant === undefined),
        tenantPauses: pauses.filter((pause) => pause.operation === operation && pause.tenant !== undefined),
        breaker: breakers.find(({ operations }) => operations.includes(operation)),
      });
    }
    return rows;
  });
  server.get('/api/runs', async ({ query }): Promise<RunsListing> => {
    const { page, ...filter } = read(RunFilter.extend({ page: text.optional() }), query);
    const { runs, next } = await openRunsPage(connection, filter, PAGE_SIZE, page);
    const rows = await Promise.all(runs.map((run) => rowOf(connection, run)));
    return { runs: rows.filter(isStillOpen), next };
  });
  server.get('/api/runs/selection', async ({ query }): Promise<string[]> => {
    const { action, ...filter } = read(RunFilter.extend({ action: text.optional() }), query);
    if (Object.keys(filter).length === 0) throw new ConfigurationError('give an operation, a subject or a tenant');
    const ids: string[] = [];
    for await (const { id } of action === 'cancel' ? await keysToCancel(connection, filter) : client.runs(filter)) {
      if (ids.push(id) > MOST_SELECTED)
        throw new ConfigurationError(`the console steers at most ${MOST_SELECTED} runs at once; use the command line`);
    }
    return ids;
  });

  server.get('/api/find', async ({ query }): Promise<KeyListing> => {
    const { key, operation } = read(z.strictObject({ key: text, operation: text.optional() }), query);
    const { histories, subject, ofSubject, whyNone } = await findKey(connection, key, operation);
    return { key: subject ?? histories[0]?.key ?? key, stories: underWorkflows(histories), ofSubject, whyNone };
  });
  server.get('/api/outcomes', async ({ query }): Promise<OutcomeListing> => {
    const filter = read(RunFilter.extend({ since: text.default('1d'), until: text.optional() }), query);
    const outcomes = await gathered(client.outcomes(filter), MOST_OUTCOMES + 1);
    const shown = outcomes.slice(0, MOST_OUTCOMES).map(({ input: _input, value: _value, ...outcome }) => outcome);
    return { outcomes: shown, isCut: outcomes.length > MOST_OUTCOMES };
  });

  server.get('/api/run', async ({ query }): Promise<ShownRun> => {
    const status = await client.status(read(Id, query).id);
    const { id, operation, attempts, underWaySince, pending, isWorkflow } = status;
    const [story] = isWorkflow ? underWorkflows(await findId(connection, id, [operation])) : [];
    const calling: KeyEvent[] = underWaySince ? [{ at: underWaySince, type: 'calling' }] : [];
    return {
      ...status,
      state: stateOfRun(status),
      value: portable(status.value),
      // What a pending run hands to its caller may be a client secret.
      pending: pending && { ...pending, data: undefined },
      timeline: [...attempts.flatMap(eventsOfAttempt), ...calling],
      story,
    };
  });
}
