import { randomUUID } from 'node:crypto';
import {
  addLeftAlone,
  selectionId,
  type Bulk,
  type BulkProgress,
  type BulkResult,
} from '../../core/format/stored/bulk';
import type { LeftAlone } from '../../core/format/stored/dead-letter';
import { BULK_WORKFLOW, FORMAT, SELECTION_WORKFLOW } from '../../core/format/stored/run';
import { jsonBytes } from '../../core/format/values/limits';
import { encode } from '../../core/format/values/stored-value';
import { checkPriority } from '../../core/operation/check-definition';
import { positiveNumber, refuse, wholeNumber } from '../../core/policy/check-settings';
import type { TemporalConnection } from '../connection/connection';
import { startOnce } from '../runs/runs';
import { bulkItemsOf } from './bulk-items';
import { ofKnownBulk, progressOf } from './bulk-progress';
import { includedBy, type RedriveOptions, requestOf } from './change-request';
import { type DeadLetterFilter, filterInWords } from './filter';
import { proposedEntries, type ProposedEntry } from './proposals';
import type { DeadLetterSummary } from './read';

/**
 * The pace and the extent of a bulk change.
 *
 * @example
 * await client.deadLetters.redriveAll({ operation: 'charge' }, { perSecond: 5, limit: 100 });
 */
export interface BulkOptions {
  /**
   * Dead letters a second.
   *
   * @default 50
   */
  perSecond?: number;
  /**
   * Redrives under way at once. At most 1,000.
   *
   * @default 100
   */
  concurrency?: number;
  /**
   * Take only the first so many. The rest count as skipped.
   *
   * @default all of them
   */
  limit?: number;
  /**
   * Stop when the first so many have all failed again. 0 never stops.
   *
   * @default 10
   */
  stopAfterFailures?: number;
  /**
   * From 1, first, to 5, last.
   *
   * @default 5, so that live work goes first
   */
  priority?: number;
  /**
   * Entries that it otherwise leaves alone, and counts by cause.
   *
   * @default none
   * @example include: ['recovered']
   */
  include?: readonly LeftAlone[];
  /**
   * Short for `include: ['cancelled']`.
   *
   * @default only if the filter asks for that reason
   */
  cancelled?: boolean;
  /**
   * It waits in Temporal, for up to 30 days, until a name other than `by` approves it or anyone cancels it. An entry that has
   * changed meanwhile is skipped.
   *
   * @default false
   */
  needsApproval?: boolean;
}

/**
 * A bulk change. It is a workflow, so it goes on without its caller.
 *
 * @example
 * const bulk = await client.deadLetters.redriveAll({ operation: 'charge' });
 * console.log(bulk.id, await bulk.result());
 */
export interface BulkHandle {
  id: string;
  progress(): Promise<BulkProgress>;
  /** While it waits for approval: each entry that it would change, with the difference. A worker must be running. */
  entries(): AsyncIterable<ProposedEntry>;
  /** Sends no more. Redrives under way finish, and are counted. */
  cancel(): Promise<void>;
  result(): Promise<BulkResult>;
}

export const BULK_FIELDS = [
  'perSecond',
  'concurrency',
  'limit',
  'stopAfterFailures',
  'priority',
  'include',
  'needsApproval',
];
const PAGE_ITEMS = 500;
const PAGE_BYTES = 512 * 1024;
/** The requests under way may all be sent in one workflow task, which Temporal limits to 4 MB. */
const IN_FLIGHT_BYTES = 2 * 1024 * 1024;

export function bulkHandle(connection: TemporalConnection, id: string): BulkHandle {
  const handle = connection.temporal.workflow.getHandle(id);
  const found = <T>(work: () => Promise<T>): Promise<T> => ofKnownBulk(id, work);
  return {
    id,
    progress: () => found(() => progressOf(connection, id)),
    entries: () => proposedEntries(connection, id),
    cancel: () => found(async () => void (await connection.call(() => handle.cancel()))),
    async result(): Promise<BulkResult> {
      const { total, succeeded, unpatched, failed, skipped, ...rest } = (await found(() =>
        connection.poll(() => handle.result()),
      )) as BulkProgress;
      return { total, succeeded, ...(unpatched && { unpatched }), failed, skipped, ...addLeftAlone({}, rest) };
    },
  };
}

/**
 * Fixes the selection first, in pages that each fit a payload, and only then starts the workflow that acts on it. `filter`
 * is what has found the selection, and only goes on record.
 */
export async function startBulk(
  connection: TemporalConnection,
  action: BulkProgress['action'],
  selection: AsyncIterable<DeadLetterSummary> | Iterable<DeadLetterSummary>,
  options: RedriveOptions & BulkOptions & { value?: unknown },
  filter?: DeadLetterFilter,
): Promise<BulkHandle> {
  const id = `bulk/${randomUUID()}`;
  const limit = wholeNumber('limit', options.limit ?? Number.MAX_SAFE_INTEGER, 1, Number.MAX_SAFE_INTEGER);
  const { needsApproval = false } = options;
  if (typeof needsApproval !== 'boolean') refuse('needsApproval', needsApproval, 'true or false');
  if (needsApproval && options.by === undefined)
    refuse('by', undefined, 'given where needsApproval is, so that the approver is someone else');
  const progress: BulkProgress = {
    action,
    state: needsApproval ? 'proposed' : 'running',
    total: 0,
    succeeded: 0,
    failed: 0,
    skipped: 0,
    running: 0,
    problems: [],
  };
  const bulk: Bulk = {
    dogged: FORMAT,
    startedAt: new Date().toISOString(),
    scope: {
      operations: [],
      filter: filter && filterInWords(filter),
      hasTransform: typeof options.patch === 'function' || undefined,
    },
    request: {
      ...requestOf(action, options),
      value: encode(options.value, 'the value'),
      include: includedBy(options),
      priority: checkPriority('priority', options.priority ?? 5),
    },
    perSecond: positiveNumber('perSecond', options.perSecond ?? 50),
    concurrency: wholeNumber('concurrency', options.concurrency ?? 100, 1, 1000),
    stopAfterFailures: wholeNumber('stopAfterFailures', options.stopAfterFailures ?? 10, 0, 1_000_000),
    queue: [],
    nextPage: 1,
    pages: 0,
    inFlight: [],
    progress,
  };
  const requestBytes = jsonBytes(bulk.request);
  let page = bulk.queue;
  let pageBytes = 0;
  const store = async (): Promise<void> => {
    if (page !== bulk.queue)
      await startOnce(connection, SELECTION_WORKFLOW, selectionId(id, ++bulk.pages), { args: [page] });
  };
  for await (const item of bulkItemsOf(connection, selection, bulk, { ...options, limit })) {
    const bytes = jsonBytes(item);
    bulk.concurrency = Math.min(bulk.concurrency, Math.max(1, Math.floor(IN_FLIGHT_BYTES / (bytes + requestBytes))));
    if (page.length >= PAGE_ITEMS || (page.length > 0 && pageBytes + bytes > PAGE_BYTES)) {
      await store();
      [page, pageBytes] = [[], 0];
    }
    page.push(item);
    pageBytes += bytes;
  }
  await store();
  // There is nothing to approve, and the counts say why.
  if (bulk.queue.length === 0) progress.state = 'running';
  await startOnce(connection, BULK_WORKFLOW, id, { args: [bulk] });
  return bulkHandle(connection, id);
}
