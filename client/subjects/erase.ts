// Carries an erasure out. The caller does that itself, and a workflow stands by to go on if the caller is cut off. Each step
// is safe to repeat, and what leads to the rest is deleted last.
import { randomUUID } from 'node:crypto';
import type { WorkflowExecutionDescription } from '@temporalio/client';
import { UndecidedError } from '../../core/format/errors/public-errors';
import { CALLER_SILENT_MS, ERASING_SIGNAL, type Erasure, type ErasureCounts } from '../../core/format/stored/erasure';
import { ERASED_WORKFLOW, ERASURE_WORKFLOW, FORMAT, type RunMemo } from '../../core/format/stored/run';
import { subjectMarkOf } from '../../core/operation/input/labels';
import { onlyFields, refuse } from '../../core/policy/check-settings';
import { groupBy } from '../../core/runtime/collections';
import { eachAtMost, pause } from '../../core/runtime/timers';
import { TemporalConnection } from '../connection/connection';
import { aboutSubject, listPage } from '../connection/visibility';
import { checkAudit } from '../dead-letters/change-request';
import { READS_AT_ONCE } from '../dead-letters/find';
import { keyOfRun } from '../runs/key-of-id';
import { isErased, subjectMarkIn } from '../runs/marks';
import { describe, otherQueueOf, startOnce, unlessGone, unlessOvertaken } from '../runs/runs';
import { type ErasurePlan, type Kept, planErasure } from './erasure-plan';
import type { ParentToErase } from './parents-to-erase';

/**
 * Whose data to erase, and who asks.
 *
 * @example
 * await client.erase({ subject: 'customer-7', by: 'privacy', note: 'request 2027-014' });
 */
export interface EraseOptions {
  /** As the operations' `subject` gives it. */
  subject: string | number | bigint;
  by: string;
  /**
   * Why. It stays on record, so leave the subject's data out of it.
   *
   * @default none
   */
  note?: string;
  /**
   * Says what would be erased and kept, and changes nothing.
   *
   * @default false
   */
  dryRun?: boolean;
}

/**
 * What came of an erasure.
 *
 * @example
 * const { erased, kept, beyondReach } = await client.erase({ subject: 'customer-7', by: 'privacy' });
 */
export interface ErasureResult {
  /** Keys, and workflows of your own whose steps they were. */
  erased: { id: string; operation: string; key: string }[];
  /** Erase the subject again once these have ended. */
  kept: Kept[];
  /** Where else its data may be, in words. */
  beyondReach: string[];
}

type WorkflowRun = Pick<WorkflowExecutionDescription, 'workflowId' | 'runId'>;

/** Each pass takes what visibility had not shown to the one before, and what has ended meanwhile. */
const MOST_PASSES = 4;
const VISIBLE_WITHIN_MS = 1000;
const LOOK_EVERY_MS = 500;
/** Temporal deletes a workflow only once it has dealt with its closing, which takes half a minute by default. */
const DELETED_WITHIN_MS = 600_000;

function beyondReachOf(topics: string[]): string[] {
  return [
    ...topics.map((topic) => `the Kafka topic ${topic}`),
    'logs, traces, exports, and all that onOutcome and onParked were told',
    "Temporal's archival and backups",
    'outbox rows that have not been relayed',
    'other task queues, batches, records that could not be read, and runs that began before their operation had a subject',
    "the keys themselves, which stay in the marks' ids",
  ];
}

function erasedBy({ keys, parents }: ErasurePlan): ErasureResult['erased'] {
  const ofParent = ({ id, workflows }: ParentToErase): ErasureResult['erased'][number] => {
    const type = workflows.at(-1)?.type ?? '';
    return { id, operation: type, key: keyOfRun({ id, type }) };
  };
  return [
    ...keys.filter(({ standsFor }) => !standsFor).map(({ id, operation, key }) => ({ id, operation, key })),
    ...parents.map(ofParent),
  ];
}

/** Resolves to `false` if another run has taken the id since `latest`. */
async function leaveMark(connection: TemporalConnection, workflowId: string, latest?: WorkflowRun): Promise<boolean> {
  const now = await describe(connection, workflowId);
  if (isErased(now) || otherQueueOf(connection, now)) return true;
  if (now?.runId !== latest?.runId) return false;
  const { taskQueue } = connection.settings;
  const memo: RunMemo = { fingerprints: [] };
  const options = { workflowId, taskQueue, memo: { dogged: memo }, workflowIdReusePolicy: 'ALLOW_DUPLICATE' } as const;
  const isStarted = await unlessOvertaken(connection.call(({ workflow }) => workflow.start(ERASED_WORKFLOW, options)));
  return isStarted || isErased(await describe(connection, workflowId));
}

async function remove(connection: TemporalConnection, { workflowId, runId }: WorkflowRun): Promise<void> {
  const request = { namespace: connection.settings.namespace, workflowExecution: { workflowId, runId } };
  await unlessGone(connection.call(({ workflowService }) => workflowService.deleteWorkflowExecution(request)));
}

async function untilGone(connection: TemporalConnection, runs: WorkflowRun[]): Promise<void> {
  const untilMs = Date.now() + DELETED_WITHIN_MS;
  for (const { workflowId, runId } of runs) {
    while (await describe(connection, workflowId, { runId })) {
      if (Date.now() > untilMs)
        throw new UndecidedError(
          `Temporal has been told to delete ${workflowId}, and has not yet; erase again to find out`,
        );
      await pause(LOOK_EVERY_MS);
    }
  }
}

/** Resolves to `false`, having deleted nothing, if a key has had another run since the plan was made. */
async function follow(connection: TemporalConnection, { keys, bulks, parents, others }: ErasurePlan): Promise<boolean> {
  const marked = await eachAtMost(READS_AT_ONCE, keys, ({ id, latest }) => leaveMark(connection, id, latest));
  if (marked.includes(false)) return false;
  for (const { id, workflows } of parents)
    await leaveMark(
      connection,
      id,
      workflows.find(({ workflowId }) => workflowId === id),
    );
  const copies: WorkflowRun[] = [...bulks, ...parents].flatMap(({ workflows }) => workflows);
  for (const run of copies) await remove(connection, run);
  const own = [...others, ...keys.flatMap(({ workflows }) => workflows)];
  const byLabel = groupBy(own, (run) => subjectMarkIn(run) !== undefined);
  for (const isLabelled of [false, true])
    await eachAtMost(READS_AT_ONCE, byLabel.get(isLabelled) ?? [], (run) => remove(connection, run));
  await untilGone(connection, [...copies, ...own]);
  return true;
}

export async function carryOut(connection: TemporalConnection, { subjectMark, by }: Erasure): Promise<ErasureResult> {
  const erased = new Map<string, ErasureResult['erased'][number]>();
  const [topics, named] = [new Set<string>(), new Map<string, Kept>()];
  for (let pass = 1; ; pass++) {
    await pause(VISIBLE_WITHIN_MS);
    const plan = await planErasure(connection, subjectMark);
    const isDone = pass > 1 && plan.keys.length + plan.others.length + plan.bulks.length === 0;
    const isFollowed = await follow(connection, plan);
    if (isFollowed) for (const each of erasedBy(plan)) erased.set(each.id, each);
    for (const topic of plan.topics) topics.add(topic);
    // What was found by way of an erased key is not found again, and must still be named.
    for (const each of plan.leftBehind) named.set(each.id, each);
    if (!isFollowed && pass >= MOST_PASSES)
      throw new UndecidedError("the subject's keys keep having new runs; erase it again");
    if (isDone || pass >= MOST_PASSES) {
      const kept = [...plan.kept, ...named.values()];
      connection.settings.logger.info({ subjectMark, by, erased: erased.size, kept: kept.length }, 'erased');
      return { erased: [...erased.values()], kept, beyondReach: beyondReachOf([...topics]) };
    }
  }
}

export function countsOfErasure({ erased, kept }: ErasureResult): ErasureCounts {
  return { erased: erased.length, kept: kept.length };
}

export async function erase(connection: TemporalConnection, options: EraseOptions): Promise<ErasureResult> {
  onlyFields("erase's options", options, ['subject', 'by', 'note', 'dryRun']);
  const { dryRun = false } = options;
  if (typeof dryRun !== 'boolean') refuse('dryRun', dryRun, 'true or false');
  const erasure: Erasure = { dogged: FORMAT, subjectMark: subjectMarkOf(options.subject), ...checkAudit(options) };
  if (dryRun) {
    const plan = await planErasure(connection, erasure.subjectMark);
    return {
      erased: erasedBy(plan),
      kept: [...plan.kept, ...plan.leftBehind],
      beyondReach: beyondReachOf(plan.topics),
    };
  }
  if (erasure.by === undefined) refuse('by', undefined, 'a name, for the record of the erasure');
  // It fails here where the namespace has no subjects, and not for ever in a workflow.
  await listPage(connection, aboutSubject(erasure.subjectMark), 1);
  const id = `erasure/${randomUUID()}`;
  await startOnce(connection, ERASURE_WORKFLOW, id, { args: [erasure] });
  const tell = (counts?: ErasureCounts): Promise<unknown> =>
    connection
      .call(({ workflow }) => workflow.getHandle(id).signal(ERASING_SIGNAL, counts ?? null))
      .catch(() => undefined);
  const stillHere = setInterval(() => void tell(), CALLER_SILENT_MS / 3);
  const result = await carryOut(connection, erasure).finally(() => clearInterval(stillHere));
  await tell(countsOfErasure(result));
  return result;
}
