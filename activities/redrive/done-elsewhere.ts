// Whether another run or batch has already done a redrive's work, or is doing it.
import { Context } from '@temporalio/activity';
import type { WorkflowExecutionDescription } from '@temporalio/client';
import { LRUCache } from 'lru-cache';
import { newsOfBatch } from '../../client/runs/batches';
import { isErased } from '../../client/runs/marks';
import { awaitResult, describe, isOpen, joins, otherQueueOf } from '../../client/runs/runs';
import type { RedriveCheckRequest } from '../../core/format/stored/activity-contracts';
import type { EventState } from '../../core/format/stored/batch';
import type { Letter } from '../../core/format/stored/dead-letter';
import { HANDED_ON, type RunResult } from '../../core/format/stored/run';
import { isSameIdentity } from '../../core/life/clearance';
import type { Operation } from '../../core/operation/operation';
import { unpackStates } from '../../core/run/lists/batch-state';
import { pause } from '../../core/runtime/timers';
import { keepingAlive, notYet } from '../current-activity';
import type { WorkerContext } from '../worker-context';
import type { PlannedRedrive } from './plan';
import { refusal } from './refusals';

/** A local activity holds one of the worker's workflow tasks, and the run may need just that one in order to close. */
const LOCAL_PATIENCE_MS = 2000;
/** Time for Temporal to do a lost workflow task again, several times over. */
const RUN_CLOSES_WITHIN_MS = 120_000;
const LOOK_EVERY_MS = 100;

/** The check must be made again in a normal activity, which can wait for longer. */
export class RunStillClosing extends Error {}

/** The id's latest run. An entry's own run signals it before closing, so that one is given time to close. */
async function latestRun(
  { connection, stopping }: WorkerContext,
  letter: Letter,
  id: string,
): Promise<WorkflowExecutionDescription | undefined> {
  const { isLocal } = Context.current().info;
  const startedMs = Date.now();
  for (; ; await pause(LOOK_EVERY_MS)) {
    const latest = await describe(connection, id);
    const isClosing = latest?.runId === letter.runId && isOpen(latest);
    const waitedMs = Date.now() - startedMs;
    // The dead letter reads what that run has sent it only once this workflow task is over.
    if (isLocal && latest?.runId === letter.runId && latest.memo?.[HANDED_ON]) throw new RunStillClosing();
    if (!isClosing || waitedMs > RUN_CLOSES_WITHIN_MS) return latest;
    if (isLocal && waitedMs > LOCAL_PATIENCE_MS) throw new RunStillClosing();
    if (!isLocal && stopping.aborted) throw notYet('WorkerStopping', `${id} has not closed, and this worker stops`);
  }
}

async function doneByARun(
  worker: WorkerContext,
  operation: Operation,
  letter: Letter,
  planned: PlannedRedrive,
): Promise<RunResult | undefined> {
  const { connection } = worker;
  const { workflowId: id } = planned;
  const latest = await keepingAlive(() => latestRun(worker, letter, id));
  const heldOn = otherQueueOf(connection, latest);
  if (heldOn)
    throw refusal('conflict', `${id} belongs to the task queue "${heldOn}"; give this one another key, or discard it`);
  if (isErased(latest)) throw refusal('conflict', `${id} has been erased, so nobody knows what became of it`);
  // That run may be another order's, whose input was pasted in error. To take its success would leave this one unpaid.
  const isOwnId = id === letter.workflowId || id === letter.first.workflowId;
  if (!isOwnId && (latest ?? isOpen(await describe(connection, `dlq/${id}`))))
    throw refusal(
      'conflict',
      `this input has the key of ${id}, which has another run; mend the patch, or if it is a duplicate discard it`,
    );
  if (isOpen(latest)) throw refusal('busy', `${id} is running; try again when it has ended`);
  if (!latest || latest.runId === letter.runId) return undefined;
  const result = await awaitResult(connection, id, latest.runId);
  if ('failure' in result || result.outcome.status === 'recovered') return undefined;
  if (!(await joins(connection, latest, planned.fingerprint, operation))) {
    throw refusal(
      'conflict',
      `${id} has already succeeded with a different input; give this one another key, or discard it`,
    );
  }
  const { value, givenAs, attempts } = result.outcome;
  return { status: 'succeeded', value, givenAs, progress: { count: attempts.length, attempts } };
}

/** The events of one batch are asked about one after another, and a batch that is over does not change. */
const endedBatches = new LRUCache<string, (EventState | null)[]>({ max: 4 });

async function doneByItsBatch(
  { connection }: WorkerContext,
  { batchId, place }: NonNullable<Letter['leftIn']>,
): Promise<RunResult | undefined> {
  if (!endedBatches.has(batchId)) {
    const { isOver, state } = await newsOfBatch(connection, batchId);
    if (!isOver) throw refusal('busy', `${batchId} is still redriving it; try again when that has ended`);
    endedBatches.set(batchId, state ? unpackStates(state) : []);
  }
  const ending = endedBatches.get(batchId)?.[place]?.ending;
  return ending?.status === 'succeeded' ? ending : undefined;
}

/** Gives the ending that it came to there, if it has succeeded. */
export async function doneElsewhere(
  worker: WorkerContext,
  operation: Operation,
  { letter, batched }: RedriveCheckRequest,
  planned: PlannedRedrive,
): Promise<RunResult | undefined> {
  const inBatch = letter.leftIn && (await doneByItsBatch(worker, letter.leftIn));
  if (inBatch && !isSameIdentity(letter, planned))
    throw refusal('conflict', 'its last redrive has succeeded; redrive it with no patch to put that on record');
  // An event of a batch has no run under its own key.
  if (inBatch || (batched && planned.key === letter.key)) return inBatch;
  return doneByARun(worker, operation, letter, planned);
}
