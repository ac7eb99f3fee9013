// The runs and batches that are open, from Temporal's visibility store. It needs no worker, and can lag a second behind.
import { BATCH_WORKFLOW } from '../core/format/stored-batch';
import type { RunMemo } from '../core/format/stored-run';
import { checkName, isOperation, type Operation } from '../core/operation/define';
import { onlyFields } from '../core/policy/check-settings';
import { checkKey, runIdOf } from '../core/runtime/ids';
import type { TemporalConnection } from './connection';
import { quoted } from './dead-letters/memos';
import { forwardTargetOf } from './history';

/** A run that has not ended. */
export interface OpenRun {
  id: string;
  operation: string;
  /** As its id has it, so a long one ends in its digest. A batch has none, and gives its topic and offsets. */
  key: string;
  /** ISO 8601. */
  startedAt: string;
  /** For a batch: the events that it began with. */
  events?: number;
}

/** Selects open runs. */
export interface RunFilter {
  operation?: Operation | string;
  key?: string;
}

export interface RunsPage {
  runs: OpenRun[];
  /** Gives the next page, if there is one. */
  next?: string;
}

interface Listed {
  id: string;
  runId: string;
  type: string;
  startedMs: number;
  memo?: Partial<RunMemo> & { events?: number; origin?: string };
}

const PAGE_SIZE = 1000;
const OWN_TYPES = ['recovery', 'shared-recovery', 'bulk', 'selection', 'publish'].map((name) => `dogged.${name}`);
/** Each costs a visibility call to find. */
const MOST_TYPES = 200;

function listOf(texts: string[]): string {
  return `(${texts.map(quoted).join(', ')})`;
}

export function openRunsQuery({ settings }: TemporalConnection, operation?: string): string {
  const kind =
    operation === undefined
      ? `WorkflowType NOT IN ${listOf(OWN_TYPES)}`
      : `(WorkflowType = ${quoted(operation)} OR (WorkflowType = '${BATCH_WORKFLOW}' AND WorkflowId STARTS_WITH ${quoted(`batch/${operation}/`)}))`;
  return `TaskQueue = ${quoted(settings.taskQueue)} AND CloseTime IS NULL AND ${kind}`;
}

async function listPage(
  connection: TemporalConnection,
  query: string,
  pageSize: number,
  token?: string,
): Promise<{ listed: Listed[]; next?: string }> {
  const request = {
    namespace: connection.settings.namespace,
    query,
    pageSize,
    nextPageToken: token ? Buffer.from(token, 'base64url') : undefined,
  };
  const page = await connection.call(({ workflowService }) => workflowService.listWorkflowExecutions(request));
  const listed = page.executions.map(async ({ execution, type, startTime, memo }): Promise<Listed> => {
    const id = execution?.workflowId ?? '';
    const startedMs = Number(startTime?.seconds) * 1000 + (startTime?.nanos ?? 0) / 1e6;
    return {
      id,
      runId: execution?.runId ?? '',
      type: type?.name ?? '',
      startedMs,
      memo: await connection.decode(memo?.fields?.dogged, id),
    };
  });
  return {
    listed: await Promise.all(listed),
    next: Buffer.from(page.nextPageToken ?? []).toString('base64url') || undefined,
  };
}

function operationOf({ id, type }: Listed): string {
  return type === BATCH_WORKFLOW ? (id.split('/')[1] ?? '') : type;
}

/** The task queue may have users' own workflows too. Another SDK's run is told from those only by its id. */
function isOurs({ id, type, memo }: Listed): boolean {
  return memo !== undefined || id.startsWith(`${type}/`);
}

/** Visibility cannot group by type, so each call asks for one workflow of a type that has not been seen. */
export async function operationsWithOpenRuns(connection: TemporalConnection): Promise<string[]> {
  const [names, seenTypes, seenBatches]: [Set<string>, string[], string[]] = [new Set(), [], []];
  while (seenTypes.length + seenBatches.length < MOST_TYPES) {
    const unseen = seenBatches.map((name) => `WorkflowId NOT STARTS_WITH ${quoted(`batch/${name}/`)}`);
    if (seenTypes.length > 0) unseen.push(`WorkflowType NOT IN ${listOf(seenTypes)}`);
    const { listed } = await listPage(connection, [openRunsQuery(connection), ...unseen].join(' AND '), 10);
    if (listed.length === 0) break;
    for (const each of listed) {
      const seen = each.type === BATCH_WORKFLOW ? seenBatches : seenTypes;
      if (!seen.includes(operationOf(each))) seen.push(operationOf(each));
      if (isOurs(each)) names.add(operationOf(each));
    }
  }
  return [...names];
}

export async function countOpenRuns(
  connection: TemporalConnection,
  operation: string,
  startedBeforeMs?: number,
): Promise<number> {
  const age = startedBeforeMs === undefined ? '' : ` AND ExecutionTime < '${new Date(startedBeforeMs).toISOString()}'`;
  return (await connection.call(({ workflow }) => workflow.count(openRunsQuery(connection, operation) + age))).count;
}

/** `undefined` where nothing can match. */
async function queryFor(connection: TemporalConnection, filter: RunFilter): Promise<string | undefined> {
  onlyFields('the filter', filter, ['operation', 'key']);
  const { operation: given, key } = filter;
  const operation = given === undefined ? undefined : checkName(isOperation(given) ? given.name : given);
  if (key === undefined) return openRunsQuery(connection, operation);
  const names = operation === undefined ? await operationsWithOpenRuns(connection) : [operation];
  const ids = names.map((name) => runIdOf(name, checkKey(key, 'key')));
  return ids.length === 0 ? undefined : `${openRunsQuery(connection, operation)} AND WorkflowId IN ${listOf(ids)}`;
}

/** A start by name makes a workflow that only stands in for its key's run, which is listed itself. */
async function asOpenRun(connection: TemporalConnection, listed: Listed, filter: RunFilter): Promise<OpenRun[]> {
  const { id, runId, type, startedMs, memo } = listed;
  if (!isOurs(listed) || (memo?.keyOpen && (await forwardTargetOf(connection, id, runId)))) return [];
  const key = filter.key ?? memo?.origin ?? (id.startsWith(`${type}/`) ? id.slice(type.length + 1) : id);
  const run = { id, operation: operationOf(listed), key, startedAt: new Date(startedMs).toISOString() };
  return [type === BATCH_WORKFLOW ? { ...run, events: memo?.events } : run];
}

async function pageBy(
  connection: TemporalConnection,
  query: string,
  filter: RunFilter,
  size: number,
  token?: string,
): Promise<RunsPage> {
  const { listed, next } = await listPage(connection, query, size, token);
  const runs: OpenRun[] = [];
  for (const each of listed) runs.push(...(await asOpenRun(connection, each, filter)));
  return { runs, next };
}

/** Newest first. */
export async function openRunsPage(
  connection: TemporalConnection,
  filter: RunFilter,
  size: number,
  token?: string,
): Promise<RunsPage> {
  const query = await queryFor(connection, filter);
  return query === undefined ? { runs: [] } : pageBy(connection, query, filter, size, token);
}

export async function* openRuns(connection: TemporalConnection, filter: RunFilter = {}): AsyncGenerator<OpenRun> {
  const query = await queryFor(connection, filter);
  if (query === undefined) return;
  let page: RunsPage | undefined;
  do {
    page = await pageBy(connection, query, filter, PAGE_SIZE, page?.next);
    yield* page.runs;
  } while (page.next);
}
