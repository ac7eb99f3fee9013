import { randomUUID } from 'node:crypto';
import { WorkflowNotFoundError } from '@temporalio/client';
import { checkPriority } from '../../core/operation/define';
import { positiveNumber, wholeNumber } from '../../core/policy/check-settings';
import { DeadLetterError } from '../../core/format/errors';
import {
  type ActionRequest,
  type Bulk,
  type BulkProgress,
  type BulkResult,
  selectionId,
} from '../../core/format/stored-dead-letter';
import { jsonBytes } from '../../core/format/limits';
import { BULK_WORKFLOW, FORMAT, QUERIES, SELECTION_WORKFLOW } from '../../core/format/stored-run';
import { bulkItemsOf } from './bulk-items';
import { type RedriveOptions, requestOf } from './change-request';
import type { DeadLetterSummary } from './read';
import type { TemporalConnection } from '../connection';

/** The pace and the extent of a bulk change. */
export interface BulkOptions {
  /** Dead letters a second. Default 50. */
  perSecond?: number;
  /** Redrives under way at once. Default 100; at most 1,000. */
  concurrency?: number;
  /** Take only the first so many. The rest count as skipped. */
  limit?: number;
  /** Stop when the first so many have all failed again. Default 10; 0 never stops. */
  stopAfterFailures?: number;
  /** From 1, first, to 5, last. Default 5, so that live work goes first. */
  priority?: number;
}

/** A bulk change. It is a workflow, so it goes on without its caller. */
export interface BulkHandle {
  id: string;
  progress(): Promise<BulkProgress>;
  /** Sends no more. Redrives under way finish, and are counted. */
  cancel(): Promise<void>;
  result(): Promise<BulkResult>;
}

export const BULK_FIELDS = ['perSecond', 'concurrency', 'limit', 'stopAfterFailures', 'priority'];
const PAGE_ITEMS = 500;
const PAGE_BYTES = 512 * 1024;
/** The requests under way may all be sent in one workflow task, which Temporal limits to 4 MB. */
const IN_FLIGHT_BYTES = 2 * 1024 * 1024;

export function bulkHandle(connection: TemporalConnection, id: string): BulkHandle {
  const handle = connection.temporal.workflow.getHandle(id);
  const found = async <T>(work: () => Promise<T>): Promise<T> => {
    const missing = new DeadLetterError({ code: 'not-found', message: `no bulk change has the id ${id}` });
    if (!/^bulk\/[\w-]+$/.test(id)) throw missing;
    return work().catch((error: unknown) => Promise.reject(error instanceof WorkflowNotFoundError ? missing : error));
  };
  return {
    id,
    progress: () => found(() => connection.query<BulkProgress>(id, QUERIES.progress)),
    cancel: () => found(async () => void (await connection.call(() => handle.cancel()))),
    async result(): Promise<BulkResult> {
      const { total, succeeded, failed, skipped } = (await found(() =>
        connection.poll(() => handle.result()),
      )) as BulkProgress;
      return { total, succeeded, failed, skipped };
    },
  };
}

/** Fixes the selection first, in pages that each fit a payload, and only then starts the workflow that acts on it. */
export async function startBulk(
  connection: TemporalConnection,
  action: ActionRequest['action'],
  selection: AsyncIterable<DeadLetterSummary> | Iterable<DeadLetterSummary>,
  options: RedriveOptions & BulkOptions,
): Promise<BulkHandle> {
  const id = `bulk/${randomUUID()}`;
  const { taskQueue } = connection.settings;
  const limit = wholeNumber('limit', options.limit ?? Number.MAX_SAFE_INTEGER, 1, Number.MAX_SAFE_INTEGER);
  const progress: BulkProgress = {
    action,
    state: 'running',
    total: 0,
    succeeded: 0,
    failed: 0,
    skipped: 0,
    running: 0,
    problems: [],
  };
  const bulk: Bulk = {
    dogged: FORMAT,
    request: { ...requestOf(action, options), priority: checkPriority('priority', options.priority ?? 5) },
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
    if (page === bulk.queue) return;
    const workflowId = selectionId(id, ++bulk.pages);
    await connection.call((temporal) =>
      temporal.workflow.start(SELECTION_WORKFLOW, { workflowId, taskQueue, args: [page] }),
    );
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
  await connection.call((temporal) =>
    temporal.workflow.start(BULK_WORKFLOW, { workflowId: id, taskQueue, args: [bulk] }),
  );
  return bulkHandle(connection, id);
}
