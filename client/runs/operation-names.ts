// Which operations a task queue has, as far as its workflows show. No worker is asked.
import { BATCH_WORKFLOW } from '../../core/format/stored/batch';
import { CENSUS_WORKFLOW } from '../../core/format/stored/census';
import { HELD_WORKFLOW } from '../../core/format/stored/held';
import {
  ANSWER_WORKFLOW,
  BULK_WORKFLOW,
  ERASED_WORKFLOW,
  ERASURE_WORKFLOW,
  OUTCOMES_WORKFLOW,
  PUBLISH_WORKFLOW,
  RECOVERY_WORKFLOW,
  SELECTION_WORKFLOW,
  TAKEOVER_WORKFLOW,
} from '../../core/format/stored/run';
import { SAGA_GUARD_WORKFLOW } from '../../core/format/stored/saga';
import { SHARED_WORKFLOW } from '../../core/format/stored/shared';
import { isName } from '../../core/operation/operation';
import { nearestName } from '../../core/runtime/nearest-name';
import type { TemporalConnection } from '../connection/connection';
import { type Listed, listOf, listPage, onOwnQueue, quoted } from '../connection/visibility';

/** Dogged's workflows that belong to no one operation. */
export const HELPER_TYPES = [
  BULK_WORKFLOW,
  SELECTION_WORKFLOW,
  PUBLISH_WORKFLOW,
  OUTCOMES_WORKFLOW,
  ANSWER_WORKFLOW,
  TAKEOVER_WORKFLOW,
  SAGA_GUARD_WORKFLOW,
  CENSUS_WORKFLOW,
  HELD_WORKFLOW,
  ERASURE_WORKFLOW,
  ERASED_WORKFLOW,
];
/** The second part of these workflows' ids is the operation. */
const NAMED_IN_ID = [BATCH_WORKFLOW, RECOVERY_WORKFLOW, SHARED_WORKFLOW];
/** Each costs a visibility call to find. */
const MOST_KINDS = 400;
/** For visibility's lag, and clocks that differ. */
const OVERLAP_MS = 60_000;

export function operationOf({ id, type }: { id: string; type: string }): string {
  return NAMED_IN_ID.includes(type) ? (id.split('/')[1] ?? '') : type;
}

/** The task queue may have users' own workflows too. Another SDK's run is told from those only by its id. */
export function isOurs({ id, type, memo, labels }: Listed<unknown>): boolean {
  return (memo ?? labels) !== undefined || id.startsWith(`${type}/`);
}

interface Seen {
  /** With one workflow of each. */
  names: Map<string, Listed<unknown>>;
  /** Clauses that leave out what has been seen. */
  others: Set<string>;
}

/** Visibility cannot group by type, so each call asks for a few workflows of a kind that has not been seen. */
export async function operationsAmong(
  connection: TemporalConnection,
  query: string,
  { names, others }: Seen = { names: new Map(), others: new Set() },
): Promise<Seen['names']> {
  while (others.size < MOST_KINDS) {
    const { listed } = await listPage(connection, [query, ...others].join(' AND '), 10);
    if (listed.length === 0) break;
    for (const each of listed) {
      const prefix = `${each.id.split('/', 2).join('/')}/`;
      others.add(
        NAMED_IN_ID.includes(each.type)
          ? `WorkflowId NOT STARTS_WITH ${quoted(prefix)}`
          : `WorkflowType != ${quoted(each.type)}`,
      );
      if (isOurs(each) && isName(operationOf(each))) names.set(operationOf(each), each);
    }
  }
  return names;
}

const known = new WeakMap<TemporalConnection, Seen & { lookedAtMs?: number }>();

/** Those with any workflow, open or closed. Only the first call looks at them all. */
export async function knownOperations(connection: TemporalConnection): Promise<string[]> {
  const seen = known.get(connection) ?? { names: new Map<string, Listed<unknown>>(), others: new Set<string>() };
  known.set(connection, seen);
  const [clauses, nowMs] = [[onOwnQueue(connection), `WorkflowType NOT IN ${listOf(HELPER_TYPES)}`], Date.now()];
  if (seen.lookedAtMs) clauses.push(`ExecutionTime > '${new Date(seen.lookedAtMs - OVERLAP_MS).toISOString()}'`);
  const names = await operationsAmong(connection, clauses.join(' AND '), seen);
  seen.lookedAtMs = nowMs;
  return [...names.keys()];
}

export interface NameDoubt {
  message: string;
  nearest?: string;
}

/** `undefined` for a name that Temporal has seen. */
export async function doubtAboutName(connection: TemporalConnection, name: string): Promise<NameDoubt | undefined> {
  const names = await knownOperations(connection);
  if (names.includes(name)) return undefined;
  const nearest = nearestName(name, names);
  const message = `Temporal has no run of an operation "${name}" on this task queue, so the pause may hold nothing.`;
  return { message: nearest ? `${message} Did you mean ${nearest}?` : message, nearest };
}
