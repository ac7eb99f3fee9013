// The runs and batches that are open, from Temporal's visibility store. It needs no worker, and can lag a second behind.
import { BATCH_WORKFLOW } from '../../core/format/stored/batch';
import { RECOVERY_WORKFLOW, type RunMemo } from '../../core/format/stored/run';
import { SHARED_WORKFLOW } from '../../core/format/stored/shared';
import { checkName, isOperation, type Operation } from '../../core/operation/operation';
import { onlyFields } from '../../core/policy/check-settings';
import { checkKey, runIdOf } from '../../core/runtime/ids';
import type { TemporalConnection } from '../connection/connection';
import { HELPER_TYPES, operationsAmong, isOurs, operationOf } from './operation-names';
import { type Listed, listOf, listPage, MOST_IN_A_PAGE, onOwnQueue, quoted } from '../connection/visibility';
import { forwardTargetOf } from './workflow-events';

/**
 * A run that has not ended.
 *
 * @example
 * for await (const { id, startedAt } of client.runs()) console.log(id, startedAt);
 */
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

/**
 * Selects open runs.
 *
 * @example
 * for await (const { id } of client.runs({ operation: charge })) console.log(id);
 */
export interface RunFilter {
  /** @default any */
  operation?: Operation | string;
  /** @default any */
  key?: string;
}

export interface RunsPage {
  runs: OpenRun[];
  /** Gives the next page, if there is one. */
  next?: string;
}

type ListedMemo = Partial<RunMemo> & { events?: number; origin?: string };

const OWN_TYPES = [RECOVERY_WORKFLOW, SHARED_WORKFLOW, ...HELPER_TYPES];

export function openRunsQuery(connection: TemporalConnection, operation?: string): string {
  const kind =
    operation === undefined
      ? `WorkflowType NOT IN ${listOf(OWN_TYPES)}`
      : `(WorkflowType = ${quoted(operation)} OR (WorkflowType = '${BATCH_WORKFLOW}' AND WorkflowId STARTS_WITH ${quoted(`batch/${operation}/`)}))`;
  return `${onOwnQueue(connection)} AND CloseTime IS NULL AND ${kind}`;
}

/** With one open run of each. Users' own workflows are among them, where their ids begin with their names. */
export function operationsWithOpenRuns(connection: TemporalConnection): Promise<Map<string, Listed<unknown>>> {
  return operationsAmong(connection, openRunsQuery(connection));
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
  const names = operation === undefined ? [...(await operationsWithOpenRuns(connection)).keys()] : [operation];
  const ids = names.map((name) => runIdOf(name, checkKey(key, 'key')));
  return ids.length === 0 ? undefined : `${openRunsQuery(connection, operation)} AND WorkflowId IN ${listOf(ids)}`;
}

/** A start by name makes a workflow that only stands in for its key's run, which is listed itself. */
async function asOpenRun(
  connection: TemporalConnection,
  listed: Listed<ListedMemo>,
  filter: RunFilter,
): Promise<OpenRun[]> {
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
  const { listed, next } = await listPage<ListedMemo>(connection, query, size, token);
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
    page = await pageBy(connection, query, filter, MOST_IN_A_PAGE, page?.next);
    yield* page.runs;
  } while (page.next);
}
