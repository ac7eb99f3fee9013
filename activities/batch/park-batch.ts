// Parks the events of a batch that have ended. Those that ended alike share a recovery workflow.
import { startOnce } from '../../client/runs/runs';
import { cancelNoteOf } from '../../client/runs/steer';
import { keyHintsOf } from '../../core/dead-letter/key-hints';
import { causeOf, packLetters, SHARED_BYTES } from '../../core/dead-letter/shared-letters';
import { hasDoubt, openLetter } from '../../core/life/letter-parts';
import { asCancelled } from '../../core/format/progress';
import type { Batch } from '../../core/format/stored/batch';
import { UNDESCRIBED, type Letter, type Report } from '../../core/format/stored/dead-letter';
import type { Publication } from '../../core/format/stored/publish';
import { FORMAT, PUBLISH_WORKFLOW, SIGNALS } from '../../core/format/stored/run';
import { SHARED_WORKFLOW, type Shared } from '../../core/format/stored/shared';
import { eventIdOf, parkedMark, sharedIdOf, writeMarks } from '../../core/format/stored/shared-marks';
import { needsParking, unpackStates } from '../../core/run/lists/batch-state';
import { groupBy } from '../../core/runtime/collections';
import { digest, runIdOf } from '../../core/runtime/ids';
import { pack, unpack } from '../../core/runtime/pack';
import { eachAtMost } from '../../core/runtime/timers';
import { ownWorkflow } from '../current-activity';
import { tellOfParking, type Parked } from '../notices';
import { tellOfLetters } from '../outcomes';
import { reportOf } from '../park';
import { separate } from '../shared/separate';
import type { WorkerContext } from '../worker-context';

interface ToPark {
  index: number;
  /** Its outcome has been told. */
  isRecovered: boolean;
  /** Equal for those that share a workflow. A cancel does not change it, so a repeat finds the same ids. */
  kind: string;
  letter: Letter;
}

const STARTS_AT_ONCE = 8;

function endedEvents(worker: WorkerContext, batch: Batch, cancel: Report['cancel']): ToPark[] {
  const states = unpackStates(batch.state);
  const at = new Date(worker.clock.nowMs).toISOString();
  return unpack(batch.events).flatMap(({ key, keyGiven, pinned, input, source }, index) => {
    const ending = states[index]?.ending;
    if (!needsParking(ending)) return [];
    const failure = batch.state.stop === 'cancelled' ? asCancelled(ending) : ending;
    // What only a workflow of its own needs is worked out if it gets one.
    const original = { input, source, ...UNDESCRIBED };
    const run = {
      workflowId: runIdOf(batch.operation, key),
      runId: '',
      at,
      original,
      cancel: failure.reason === 'cancelled' ? cancel : undefined,
    };
    const letter = openLetter(reportOf(worker, { operation: batch.operation, key, keyGiven, pinned, failure }, run));
    const kind = `${letter.group} ${ending.reason} ${ending.status} ${hasDoubt(letter)}`;
    return { index, isRecovered: ending.status === 'recovered', kind, letter };
  });
}

/** Halves a list until each part fits a workflow. */
function partsOf(alike: ToPark[]): { events: ToPark[]; letters: Shared['letters'] }[] {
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
): Promise<Parked[]> {
  const { operation, concurrency } = batch;
  const letters = events.map(({ letter }) => letter);
  const [first] = letters;
  if (!first) return [];
  // The endings are in the batch's history before this runs, so a repeat finds the same ids taken.
  const batchId = ownWorkflow().workflowId;
  const id = sharedIdOf(operation, digest([batchId, events.map(({ index }) => index)], 32));
  const parked = letters.map((letter, index) => ({ id: eventIdOf(id, index), letter }));
  await tellOfLetters(
    worker,
    parked.filter((_each, index) => !events[index]?.isRecovered),
  );
  if (packed.length > SHARED_BYTES) {
    await separate(worker, eventIdOf(id, 0), first);
  } else {
    const memo: Shared['memo'] = {
      dogged: FORMAT,
      operation,
      marks: writeMarks(letters.map(() => parkedMark(0))),
      causes: [causeOf(first)],
      keyHints: keyHintsOf(letters.map(({ key }) => key)),
    };
    const shared: Shared = { dogged: FORMAT, letters: packed, memo, concurrency };
    const signal = {
      name: SIGNALS.park,
      argument: { batchId, events: letters.length, reason: first.reason, cause: first.pattern },
    };
    await startOnce(worker.connection, SHARED_WORKFLOW, id, { args: [shared], memo, signal });
  }
  await publish(worker, id, letters);
  return parked;
}

/** Safe to repeat. */
export async function parkBatch(worker: WorkerContext, batch: Batch): Promise<void> {
  const { workflowId, runId } = ownWorkflow();
  const cancel =
    batch.state.stop === 'cancelled' ? await cancelNoteOf(worker.connection, workflowId, runId) : undefined;
  const byCause = groupBy(endedEvents(worker, batch, cancel), ({ kind }) => kind);
  const parts = [...byCause.values()].flatMap(partsOf);
  const parked = (await eachAtMost(STARTS_AT_ONCE, parts, (part) => parkPart(worker, batch, part))).flat();
  if (parked[0]) await tellOfParking(worker, parked, { again: false, name: parked[0].id });
}
