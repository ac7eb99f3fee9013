// The bulk changes that have copies of a subject's data: a patch, an error's message, or the filter.
import type { Bulk, BulkItem } from '../../core/format/stored/bulk';
import type { LetterMemo } from '../../core/format/stored/dead-letter';
import { BULK_WORKFLOW, SELECTION_WORKFLOW } from '../../core/format/stored/run';
import { subjectMarkOf } from '../../core/operation/input/labels';
import { gathered, groupBy } from '../../core/runtime/collections';
import { eachAtMost, isoOf } from '../../core/runtime/timers';
import { TemporalConnection } from '../connection/connection';
import { listAll, type Listed, listOf, onOwnQueue } from '../connection/visibility';
import { READS_AT_ONCE } from '../dead-letters/find';
import { describe, isOpen, memoOfRun, unlessGone } from '../runs/runs';
import { ownArgument } from '../runs/workflow-events';
import type { KeyToErase } from './key-to-erase';

export interface BulkToErase {
  id: string;
  /** Its workflow runs and the pages of its selection. Those that name the subject come last, so that a repeat finds the rest. */
  workflows: { workflowId: string; runId: string }[];
  /** The ids of the runs whose dead letters it has. */
  runIds: string[];
  isOpen: boolean;
}

/** Pages come first, and then their bulk change. Pages that are older than this with none were left by a caller who died. */
const SELECTED_WITHIN_MS = 6 * 3_600_000;

function earliestMsOf(keys: KeyToErase[]): number {
  // A dead letter may be older than any workflow run that Temporal still has of it.
  const timesMs = keys.flatMap(({ workflows }) =>
    workflows.flatMap((run) => [
      run.startTime.getTime(),
      Date.parse(memoOfRun<Partial<LetterMemo>>(run)?.parkedAt ?? '') || Infinity,
    ]),
  );
  return timesMs.reduce((earliestMs, atMs) => Math.min(earliestMs, atMs), Date.now());
}

function letterIdsIn(argument: Bulk | BulkItem[]): string[] {
  if (Array.isArray(argument)) return argument.map(({ id }) => id);
  return [...letterIdsIn(argument.queue), ...argument.inFlight, ...argument.progress.problems.map(({ id }) => id)];
}

function isFilteredBy(argument: Bulk | BulkItem[], subjectMark: string): boolean {
  const subject = Array.isArray(argument) ? undefined : argument.scope?.filter?.subject;
  return subject !== undefined && subjectMarkOf(subject) === subjectMark;
}

async function isBulkOpen(connection: TemporalConnection, id: string, parts: Listed<unknown>[]): Promise<boolean> {
  const bulk = await describe(connection, id);
  if (bulk) return isOpen(bulk);
  return parts.some(({ closedMs, startedMs }) => closedMs === undefined && startedMs > Date.now() - SELECTED_WITHIN_MS);
}

/** It reads the selection of each bulk change that has begun since the subject's first run. */
export async function readBulks(
  connection: TemporalConnection,
  subjectMark: string,
  keys: KeyToErase[],
): Promise<BulkToErase[]> {
  if (keys.length === 0) return [];
  const runIdsByLetter = new Map(keys.map(({ id }) => [`dlq/${id}`, id]));
  const listed = await gathered(
    listAll(connection, [
      onOwnQueue(connection),
      `WorkflowType IN ${listOf([BULK_WORKFLOW, SELECTION_WORKFLOW])}`,
      `StartTime >= '${isoOf(earliestMsOf(keys))}'`,
    ]),
  );
  const parts = await eachAtMost(READS_AT_ONCE, listed, async (part) => {
    const argument = (await unlessGone(ownArgument<Bulk | BulkItem[]>(connection, part.id, part.runId))) ?? [];
    const runIds = letterIdsIn(argument).flatMap((id) => runIdsByLetter.get(id) ?? []);
    return { ...part, runIds, namesSubject: runIds.length > 0 || isFilteredBy(argument, subjectMark) };
  });
  const byBulk = [...groupBy(parts, ({ id }) => id.split('/', 2).join('/'))];
  const naming = byBulk.filter(([, own]) => own.some(({ namesSubject }) => namesSubject));
  return eachAtMost(READS_AT_ONCE, naming, async ([id, own]) => ({
    id,
    workflows: own
      .sort((a, b) => Number(a.namesSubject) - Number(b.namesSubject))
      .map(({ id: workflowId, runId }) => ({ workflowId, runId })),
    runIds: own.flatMap(({ runIds }) => runIds),
    isOpen: await isBulkOpen(connection, id, own),
  }));
}
