// Parks the events of a batch that have ended. Those that ended alike share a recovery workflow.
import { Context } from '@temporalio/activity';
import { startOnce } from '../../client/runs';
import { needsParking, unpackStates } from '../../core/attempt/batch-state';
import { causeOf, packLetters, SHARED_BYTES } from '../../core/dead-letter/shared-letters';
import { openLetter } from '../../core/format/dead-letter-state';
import { eventIdOf, parkedMark, sharedIdOf, writeMarks } from '../../core/format/shared-marks';
import { type Batch, type Shared, SHARED_WORKFLOW } from '../../core/format/stored-batch';
import type { Letter, Publication } from '../../core/format/stored-dead-letter';
import { type Failure, FORMAT, PUBLISH_WORKFLOW, SIGNALS } from '../../core/format/stored-run';
import { digest, runIdOf } from '../../core/runtime/ids';
import { pack, unpack } from '../../core/runtime/pack';
import { eachAtMost } from '../../core/runtime/timers';
import { reportOf, tellOfParking } from '../park';
import type { WorkerContext } from '../worker-context';
import { separate } from './separate';

interface Ended {
  index: number;
  letter: Letter;
}

const STARTS_AT_ONCE = 8;

function endedEvents(worker: WorkerContext, batch: Batch): Ended[] {
  const states = unpackStates(batch.state);
  const at = new Date().toISOString();
  return unpack(batch.events).flatMap(({ key, pinned, input, source }, index) => {
    const failure = states[index]?.ending;
    if (!needsParking(failure)) return [];
    // What only a workflow of its own needs is worked out if it gets one.
    const original = { input, source, fingerprint: '', excerpt: '', excerptCut: false };
    const run = { workflowId: runIdOf(batch.operation, key), runId: '', at, original };
    return {
      index,
      letter: openLetter(
        reportOf(worker, { operation: batch.operation, key, pinned, failure: failure as Failure }, run),
      ),
    };
  });
}

/** Halves a list until each part fits a workflow. */
function partsOf(alike: Ended[]): { events: Ended[]; letters: Shared['letters'] }[] {
  const letters = packLetters(alike.map(({ letter }) => letter));
  if (letters.length <= SHARED_BYTES || alike.length === 1) return [{ events: alike, letters }];
  const half = Math.ceil(alike.length / 2);
  return [...partsOf(alike.slice(0, half)), ...partsOf(alike.slice(half))];
}

async function publish({ connection }: WorkerContext, sharedId: string, letters: Letter[]): Promise<void> {
  const publications = letters.flatMap(({ original: { source }, reason, error }, index): Publication[] =>
    source?.deadLetterTopic ? [{ deadLetterId: eventIdOf(sharedId, index), source, reason, error }] : [],
  );
  const taskQueue = publications[0]?.source.deadLetterTopic?.taskQueue;
  if (taskQueue === undefined) return;
  await startOnce(connection, PUBLISH_WORKFLOW, `publish/${sharedId.slice(-32)}`, {
    args: [{ taskQueue, publications: pack(publications) }],
  });
}

async function parkPart(
  worker: WorkerContext,
  batch: Batch,
  { events, letters: packed }: ReturnType<typeof partsOf>[number],
): Promise<void> {
  const { operation, concurrency } = batch;
  const letters = events.map(({ letter }) => letter);
  const [first] = letters as [Letter];
  // The endings are in the batch's history before this runs, so a repeat finds the same ids taken.
  const batchId = Context.current().info.workflowExecution?.workflowId;
  const id = sharedIdOf(operation, digest([batchId, events.map(({ index }) => index)], 32));
  let isNew: boolean;
  if (packed.length > SHARED_BYTES) {
    isNew = await separate(worker, eventIdOf(id, 0), first);
  } else {
    const memo: Shared['memo'] = {
      dogged: FORMAT,
      operation,
      marks: writeMarks(letters.map(() => parkedMark(0))),
      causes: [causeOf(first)],
    };
    const shared: Shared = { dogged: FORMAT, letters: packed, memo, concurrency };
    const signal = {
      name: SIGNALS.park,
      argument: { batchId, events: letters.length, reason: first.reason, cause: first.pattern },
    };
    isNew = await startOnce(worker.connection, SHARED_WORKFLOW, id, { args: [shared], memo, signal });
  }
  await publish(worker, id, letters);
  await tellOfParking(
    worker,
    letters.map((letter, index) => ({ id: eventIdOf(id, index), letter })),
    { again: false, name: isNew ? id : undefined },
  );
}

/** Safe to repeat. */
export async function parkBatch(worker: WorkerContext, batch: Batch): Promise<void> {
  const byCause = new Map<string, Ended[]>();
  for (const ended of endedEvents(worker, batch)) {
    const cause = `${ended.letter.group} ${ended.letter.reason}`;
    if (!byCause.get(cause)?.push(ended)) byCause.set(cause, [ended]);
  }
  await eachAtMost(STARTS_AT_ONCE, [...byCause.values()].flatMap(partsOf), (part) => parkPart(worker, batch, part));
}
