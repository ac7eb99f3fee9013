// The routes that only read.
import { hash } from 'node:crypto';
import type { FastifyInstance } from 'fastify';
import { z } from 'zod';
import {
  type BulkStanding,
  connectionOf,
  type Counted,
  type DeadLetterFilter,
  type DeadLetterGroup,
  type DeadLetterSummary,
  type DoggedClient,
  eventsOfAttempt,
  findCounted,
  gathered,
  groupsOf,
  type KeyEvent,
  portableLetter,
  type PortableLetter,
  proposedEntries,
  type ProposedEntry,
  requestOfBulk,
  standingOfBulk,
} from '../client';
import { visitorOf } from './guard';
import type { Rules } from './permission';
import { Filter, Id, read } from './requests';

export interface About {
  namespace: string;
  taskQueue: string;
  readOnly: boolean;
  /** The page must ask what to offer. */
  hasRules: boolean;
  uiUrl?: string;
  /** The visitor, where a sign-in has named one. */
  user?: string;
}

export interface ShownLetter extends PortableLetter {
  /** Its attempts, and the answers to them. */
  timeline: KeyEvent[];
}

export type WithStanding<Bulk> = Bulk & { standing: BulkStanding };

export interface Timeline {
  fromMs: number;
  stepMs: number;
  /** For each step, the counts of the largest groups in their order, and then of all others. */
  counts: number[][];
}

export interface Overview {
  total: number;
  groupCount: number;
  groups: DeadLetterGroup[];
  timeline: Timeline;
}

export interface Listing {
  /** A bulk change takes only what had failed before this, which is what the person saw. */
  until: string;
  /** Of every entry that matches, on any page. A bulk change is refused if it has changed. */
  version: string;
  total: number;
  /** How many of them an earlier redrive has patched. */
  patched: number;
  /** How many have a call in doubt or pending. */
  inDoubt: number;
  operations: string[];
  /** The last, where one past it was asked for. */
  page: number;
  pageSize: number;
  groups: DeadLetterGroup[];
  entries: DeadLetterSummary[];
}

export interface ProposalPage {
  page: number;
  pageSize: number;
  entries: ProposedEntry[];
}

const Page = { page: z.coerce.number().int().min(1).default(1) };
const PAGE_SIZE = 50;
const MOST_GROUPS = 200;
const STEPS = 60;
const CHARTED_GROUPS = 5;
const STEPS_SECONDS = [1, 5, 15, 60, 300, 900, 3600, 10_800, 43_200, 86_400];

export function versionOfList(entries: Counted[]): string {
  return hash('sha256', JSON.stringify(entries.map(({ id, version }) => `${version} ${id}`).sort()));
}

/** As a list shows them, and as "only the first so many" takes them. */
export async function inShownOrder(client: DoggedClient, filter: DeadLetterFilter): Promise<Counted[]> {
  const entries = await gathered(findCounted(connectionOf(client), filter));
  return entries.sort((a, b) => b.lastFailedAt.localeCompare(a.lastFailedAt) || a.id.localeCompare(b.id));
}

function totalOf(entries: Counted[]): number {
  return entries.reduce((sum, { count }) => sum + count, 0);
}

/** Only the shared dead letters that have an event on this page are read. */
async function pageOf(entries: Counted[], page: number): Promise<DeadLetterSummary[]> {
  const shown: DeadLetterSummary[] = [];
  let before = (page - 1) * PAGE_SIZE;
  for (const { count, each } of entries) {
    if (shown.length >= PAGE_SIZE) break;
    if (before < count) shown.push(...(await each()).slice(before, before + PAGE_SIZE - shown.length));
    before = Math.max(0, before - count);
  }
  return shown;
}

function timelineOf(entries: Counted[], groups: DeadLetterGroup[]): Timeline {
  const nowMs = Date.now();
  const spanMs =
    nowMs - entries.reduce((oldestMs, { lastFailedAt }) => Math.min(oldestMs, Date.parse(lastFailedAt)), nowMs);
  const leastSeconds = spanMs / 1000 / (STEPS - 1);
  const stepMs =
    1000 * (STEPS_SECONDS.find((seconds) => seconds >= leastSeconds) ?? Math.ceil(leastSeconds / 86_400) * 86_400);
  const fromMs = (Math.floor(nowMs / stepMs) - STEPS + 1) * stepMs;
  const charted = groups.slice(0, CHARTED_GROUPS).map(({ group }) => group);
  const counts = Array.from({ length: STEPS }, () => new Array<number>(CHARTED_GROUPS + 1).fill(0));
  for (const { group, lastFailedAt, count } of entries) {
    const step = counts[Math.min(STEPS - 1, Math.floor((Date.parse(lastFailedAt) - fromMs) / stepMs))] ?? [];
    const series = charted.includes(group) ? charted.indexOf(group) : CHARTED_GROUPS;
    step[series] = (step[series] ?? 0) + count;
  }
  return { fromMs, stepMs, counts };
}

export function addViews(server: FastifyInstance, client: DoggedClient, { readOnly, allow }: Rules): void {
  const connection = connectionOf(client);
  const found = async (filter: z.output<typeof Filter>): Promise<[Counted[], DeadLetterGroup[]]> => {
    const entries = await inShownOrder(client, filter);
    return [entries, await groupsOf(entries)];
  };

  server.get('/api/about', (request): About => {
    const { namespace, taskQueue, uiUrl } = connection.settings;
    return { namespace, taskQueue, uiUrl, readOnly, hasRules: allow !== undefined, user: visitorOf(request) };
  });
  server.get('/api/groups', async ({ query }): Promise<Overview> => {
    const [entries, groups] = await found(read(Filter, query));
    return {
      total: totalOf(entries),
      groupCount: groups.length,
      groups: groups.slice(0, MOST_GROUPS),
      timeline: timelineOf(entries, groups),
    };
  });
  server.get('/api/letters', async ({ query }): Promise<Listing> => {
    const { page: asked, ...filter } = read(Filter.extend(Page), query);
    const until = filter.until ?? new Date().toISOString();
    const [entries, groups] = await found({ ...filter, until });
    const page = Math.min(asked, Math.max(1, Math.ceil(totalOf(entries) / PAGE_SIZE)));
    return {
      until,
      version: versionOfList(entries),
      total: totalOf(entries),
      patched: totalOf(entries.filter(({ patched }) => patched)),
      inDoubt: totalOf(entries.filter(({ inDoubt }) => inDoubt)),
      operations: [...new Set(groups.map(({ operation }) => operation))],
      page,
      pageSize: PAGE_SIZE,
      groups: groups.slice(0, 2),
      entries: await pageOf(entries, page),
    };
  });
  server.get('/api/letter', async ({ query }): Promise<ShownLetter> => {
    const letter = await client.deadLetters.get(read(Id, query).id);
    return { ...portableLetter(letter), timeline: letter.attempts.flatMap(eventsOfAttempt) };
  });
  server.get('/api/bulks', async () =>
    (await client.deadLetters.bulks()).map((bulk) => ({ ...bulk, standing: standingOfBulk(bulk) })),
  );
  server.get('/api/bulk', async ({ query }) => {
    const progress = await client.deadLetters.bulk(read(Id, query).id).progress();
    return { ...progress, standing: standingOfBulk(progress) };
  });
  server.get('/api/bulk/request', ({ query }) => requestOfBulk(connection, read(Id, query).id));
  server.get('/api/bulk/entries', async ({ query }): Promise<ProposalPage> => {
    const { id, page } = read(Id.extend(Page), query);
    const entries = await gathered(
      proposedEntries(connection, id, { first: (page - 1) * PAGE_SIZE, count: PAGE_SIZE }),
    );
    return { page, pageSize: PAGE_SIZE, entries };
  });
}
