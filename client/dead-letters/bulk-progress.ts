// Reading a bulk change: what it was asked for, and how far it has come. Neither needs a worker.
import { WorkflowNotFoundError } from '@temporalio/client';
import { DeadLetterError } from '../../core/format/errors/public-errors';
import { forAWorkerOn } from '../../core/format/progress';
import { type Bulk, type BulkProgress, shownKey } from '../../core/format/stored/bulk';
import type { Change, LeftAlone } from '../../core/format/stored/dead-letter';
import { BULK_WORKFLOW, QUERIES } from '../../core/format/stored/run';
import { clip } from '../../core/format/values/limits';
import { eachAtMost, isoOf } from '../../core/runtime/timers';
import { GRPC, grpcCodeOf, NoWorkerError, type TemporalConnection } from '../connection/connection';
import { type Listed, listPage, msOf, NOT_RENEWED, onOwnQueue } from '../connection/visibility';
import { keyOfId } from '../runs/key-of-id';
import { isOpen, unlessGone } from '../runs/runs';
import { ownArgument } from '../runs/workflow-events';
import type { AuditOptions } from './change-request';
import { READS_AT_ONCE } from './find';

/**
 * What a bulk change was asked to do.
 *
 * @example
 * for (const { operations, filter, patch } of await client.deadLetters.bulks()) console.log(operations, filter, patch);
 */
export interface BulkRequest extends AuditOptions {
  /** Those that its entries are of. */
  operations?: string[];
  /** With each field as text. Absent where it was given the entries themselves. */
  filter?: Record<string, string>;
  /** As JSON, cut to 2,000 characters; or `'a function'`. */
  patch?: string;
  /** For a resolve: its value, as JSON. */
  value?: string;
  include?: LeftAlone[];
  forced?: boolean;
}

/**
 * A bulk change in a list.
 *
 * @example
 * for (const { id, by, state } of await client.deadLetters.bulks()) console.log(id, by, state);
 */
export interface BulkSummary extends Omit<BulkProgress, 'problems' | 'moreProblems'>, BulkRequest {
  id: string;
  /** ISO 8601. */
  startedAt: string;
}

/** A bulk change as people are told of it. It is `done` only where it has done all that was asked. */
export type BulkStanding = BulkProgress['state'] | 'waiting' | 'partly done' | 'nothing done' | 'failed';

const MOST_LISTED = 20;
/** Many may wait for approval. */
const MOST_OPEN_LISTED = 200;
/** A workflow that no worker has touched in this time probably has none. */
const FIRST_TASK_MS = 2000;

export function standingOfBulk(progress: Omit<BulkProgress, 'problems'>): BulkStanding {
  const { state, waitingFor, total, succeeded, unpatched = 0, failed } = progress;
  if (state !== 'done') return state === 'running' && waitingFor ? 'waiting' : state;
  if (succeeded === total) return 'done';
  if (succeeded + unpatched > 0) return 'partly done';
  return failed > 0 ? 'failed' : 'nothing done';
}

/** Refuses an id that is no bulk change's. */
export async function ofKnownBulk<Result>(id: string, work: () => Promise<Result>): Promise<Result> {
  const missing = new DeadLetterError({ code: 'not-found', message: `no bulk change has the id ${id}` });
  if (!/^bulk\/[\w-]+$/.test(id)) throw missing;
  return work().catch((error: unknown) =>
    Promise.reject(error instanceof WorkflowNotFoundError || grpcCodeOf(error) === GRPC.notFound ? missing : error),
  );
}

/** With no worker, an open change gives the counts that its workflow run began with. */
async function countsOf(connection: TemporalConnection, id: string): Promise<BulkProgress> {
  const handle = connection.temporal.workflow.getHandle(id);
  const run = await connection.call(() => handle.describe());
  if (run.status.name === 'COMPLETED') return (await connection.call(() => handle.result())) as BulkProgress;
  const scheduled = run.raw.pendingWorkflowTask?.scheduledTime;
  const isUntouched = Boolean(scheduled) && msOf(scheduled) < Date.now() - FIRST_TASK_MS;
  try {
    const progress = await connection.query<BulkProgress>(
      id,
      QUERIES.progress,
      isUntouched ? { timeoutMs: FIRST_TASK_MS } : {},
    );
    return isOpen(run) ? progress : { ...progress, state: 'cancelled', running: 0 };
  } catch (error) {
    if (!(error instanceof NoWorkerError)) throw error;
    const { progress } = await ownArgument<Bulk>(connection, id, run.runId);
    const isCancelled = !isOpen(run) || run.raw.workflowExtendedInfo?.cancelRequested;
    return {
      ...progress,
      ...(isCancelled && { state: 'cancelled' }),
      waitingFor: forAWorkerOn(run.taskQueue),
    };
  }
}

/** The workflow has no key for an entry that it could not ask, such as one that had closed. */
export async function progressOf(connection: TemporalConnection, id: string): Promise<BulkProgress> {
  const progress = await countsOf(connection, id);
  const problems = await eachAtMost(READS_AT_ONCE, progress.problems, async (problem) => {
    const key = problem.key ?? (await keyOfId(connection, problem.id));
    return { ...problem, key: key && shownKey(key) };
  });
  return { ...progress, problems };
}

function patchInWords(change?: Change): string | undefined {
  return change && clip(JSON.stringify('patch' in change ? change.patch : change.input) ?? '', 2000);
}

function requestIn({ request: { by, note, change, value, include, force }, scope }: Bulk): BulkRequest {
  const { operations, filter, hasTransform } = scope ?? {};
  const patch = hasTransform ? 'a function' : patchInWords(change);
  return { by, note, operations, filter, patch, value: JSON.stringify(value), include, forced: force };
}

/** What a bulk change touches, for whoever decides who may approve or stop it. */
export interface BulkExtent {
  operations: string[];
  /** Of the entries that it was to send. */
  count: number;
  patched: boolean;
  forced: boolean;
}

export interface RequestWithExtent extends BulkRequest {
  extent: BulkExtent;
}

export async function requestOfBulk(connection: TemporalConnection, id: string): Promise<RequestWithExtent> {
  const bulk = await ofKnownBulk(id, () => ownArgument<Bulk>(connection, id));
  const request = requestIn(bulk);
  const { operations = [], patch, forced = false } = request;
  const count = bulk.progress.total - bulk.progress.skipped;
  return { ...request, extent: { operations, count, patched: patch !== undefined, forced } };
}

async function summaryOfBulk(
  connection: TemporalConnection,
  { id, runId, startedMs }: Listed<unknown>,
): Promise<BulkSummary> {
  const [bulk, { problems: _problems, moreProblems: _more, ...counts }] = await Promise.all([
    ownArgument<Bulk>(connection, id, runId),
    countsOf(connection, id),
  ]);
  return { id, startedAt: bulk.startedAt ?? isoOf(startedMs), ...requestIn(bulk), ...counts };
}

/** Those that wait for approval or are under way first, then the latest. */
export async function recentBulks(connection: TemporalConnection): Promise<BulkSummary[]> {
  const query = `${onOwnQueue(connection)} AND WorkflowType = '${BULK_WORKFLOW}' AND ${NOT_RENEWED}`;
  const { listed } = await listPage(connection, query, MOST_OPEN_LISTED);
  const shown = listed.filter(({ closedMs }, place) => closedMs === undefined || place < MOST_LISTED);
  const summaries = await eachAtMost(MOST_LISTED, shown, (each) => unlessGone(summaryOfBulk(connection, each)));
  return summaries.filter((summary) => summary !== undefined);
}
