// The runs and batches that are open, from Temporal's visibility store. It needs no worker, and can lag a second behind.
import { BATCH_WORKFLOW } from '../../core/format/stored/batch';
import { shownLabels } from '../../core/format/stored/labels';
import { RECOVERY_WORKFLOW, type RunMemo } from '../../core/format/stored/run';
import { SHARED_WORKFLOW } from '../../core/format/stored/shared';
import { nameOf, type Operation } from '../../core/operation/operation';
import { onlyFields } from '../../core/policy/check-settings';
import { checkKey, runIdOf } from '../../core/runtime/ids';
import type { TemporalConnection } from '../connection/connection';
import { LABEL_FIELDS, type LabelFilter, labelMatcherOf } from '../connection/label-filter';
import { keyOfRun } from './key-of-id';
import { HELPER_TYPES, operationsAmong, isOurs, operationOf } from './operation-names';
import { type Listed, listOf, listPage, MOST_IN_A_PAGE, ofKind, onOwnQueue, quoted } from '../connection/visibility';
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
  /** Where its operation has them. */
  subject?: string;
  tenant?: string;
  /** For a batch: the events that it began with. */
  events?: number;
}

/**
 * Selects open runs.
 *
 * @example
 * for await (const { id } of client.runs({ operation: charge })) console.log(id);
 */
export interface RunFilter extends LabelFilter {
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
      : `(WorkflowType = ${quoted(operation)} OR ${ofKind(BATCH_WORKFLOW, `batch/${operation}/`)})`;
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
  onlyFields('the filter', filter, ['operation', 'key', ...LABEL_FIELDS]);
  const { operation: given, key } = filter;
  const operation = given === undefined ? undefined : nameOf(given);
  const query = [openRunsQuery(connection, operation), ...labelMatcherOf(filter).clauses].join(' AND ');
  if (key === undefined) return query;
  const names = operation === undefined ? [...(await operationsWithOpenRuns(connection)).keys()] : [operation];
  const ids = names.map((name) => runIdOf(name, checkKey(key, 'key')));
  return ids.length === 0 ? undefined : `${query} AND WorkflowId IN ${listOf(ids)}`;
}

/** A start by name makes a workflow that only stands in for its key's run, which is listed itself. */
async function asOpenRun(
  connection: TemporalConnection,
  listed: Listed<ListedMemo>,
  filter: RunFilter,
): Promise<OpenRun[]> {
  const { id, runId, type, startedMs, memo, labels } = listed;
  if (!isOurs(listed) || (memo?.keyOpen && (await forwardTargetOf(connection, id, runId)))) return [];
  const key = filter.key ?? memo?.origin ?? keyOfRun(listed);
  const run = {
    id,
    operation: operationOf(listed),
    key,
    startedAt: new Date(startedMs).toISOString(),
    ...shownLabels(labels),
  };
  return [type === BATCH_WORKFLOW ? { ...run, events: memo?.events } : run];
}

async function pageBy(
  connection: TemporalConnection,
  query: string,
  filter: RunFilter,
  size: number,
  token?: string,
): Promise<RunsPage> {
  const { hasLabels } = labelMatcherOf(filter);
  // A tenant's runs may be far apart. The place to go on from is then Temporal's token, and the matches to pass over.
  const [start = '', passed = '0'] = token?.split('.') ?? [];
  const pageSize = filter.tenant === undefined ? size : MOST_IN_A_PAGE;
  const { listed, next } = await listPage<ListedMemo>(connection, query, pageSize, start);
  const matching = listed.filter(({ labels }) => hasLabels(labels)).slice(Number(passed));
  if (matching.length === 0 && next) return pageBy(connection, query, filter, size, next);
  const runs: OpenRun[] = [];
  for (const each of matching.slice(0, size)) runs.push(...(await asOpenRun(connection, each, filter)));
  return { runs, next: matching.length > size ? `${start}.${Number(passed) + size}` : next };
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
