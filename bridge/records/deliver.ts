// The way of one record. When it resolves, the record is done, durable, or gathered for a batch.
import { describe } from '../../client/runs';
import type { InlineSuccess } from '../../core/attempt/end-run';
import { type Handover, type InlineWaits, runInline } from '../../core/attempt/inline';
import { newRun, type Run } from '../../core/attempt/run';
import { messageOf, recordError } from '../../core/format/error-record';
import { InvalidInputError } from '../../core/format/errors';
import { noProgress, rejection } from '../../core/format/progress';
import type { Identity, Progress } from '../../core/format/stored-run';
import { encode } from '../../core/format/stored-value';
import type { RunInput } from '../../core/operation/run-input';
import { keyOf } from '../../core/operation/validate';
import { hintsOf } from '../../core/policy/hints';
import { runIdOf } from '../../core/runtime/ids';
import { keyTagOf } from '../partitions/commit-metadata';
import { Abandoned } from '../partitions/dispatcher';
import { importedError } from './backlog';
import { inputOf } from './decode';
import { kafkaRecordOf, positionKeyOf, positionPrefixOf } from './kafka-record';
import { commitUntil, type Delivery, untilTemporalAnswers } from './start-workflow';
import { park, toTemporal } from './to-temporal';

/** An event that has crashed the process this often, alone or not, is left to Temporal to count. */
const MOST_INLINE_CRASHES = 3;

export async function deliver(delivery: Delivery): Promise<void> {
  const { dispatcher, partition, message } = delivery;
  const { route } = dispatcher;
  dispatcher.checkGoing();
  if (wasBatchedBefore(delivery)) return;
  if (route.backlog) return park(delivery, rejection('imported', importedError(message)));

  let run: Run;
  try {
    const read = readRun(delivery);
    run = read instanceof Promise ? await read : read;
  } catch (error) {
    return afterFailedRead(delivery, error);
  }

  const [tag, begun] = [orderTagOf(delivery), crashesCaused(delivery)];
  const mustBeDurable =
    route.inline === 0 || begun !== undefined || followsARun(delivery, tag) || mayBeParked(delivery, run);
  if (mustBeDurable || (partition.metadata.workflows.inheritedFor(message.offset) && (await hasRun(delivery, run)))) {
    return toTemporal(delivery, { run, tag, start: { progress: run.progress, begun } });
  }

  if (!partition.metadata.attempts.covers(message.offset)) await writeAhead(delivery);
  const start = leftForTemporal(await alone(delivery, (waits) => runInline(run, route.inline, waits)));
  if (start) await toTemporal(delivery, { run, tag, start });
}

/** An earlier owner had made it durable in a batch, and was lost before it could commit. */
export function wasBatchedBefore({ partition, message }: Delivery): boolean {
  const batch = partition.inBatches.size > 0 ? partition.inBatches.get(message.offset) : undefined;
  if (batch?.tag !== undefined) partition.metadata.block(batch.tag, BigInt(message.offset), batch.id);
  return batch !== undefined && partition.inBatches.delete(message.offset);
}

/** An earlier owner of the partition may have made an attempt, and left no record of it. */
function inheritedProgress({ partition, message }: Delivery): Progress {
  const progress = noProgress();
  if (partition.metadata.attempts.inheritedFor(message.offset)) progress.inDoubt = true;
  return progress;
}

function runOf(delivery: Delivery, input: RunInput, parsed: unknown): Run {
  const { bridge, dispatcher, partition, message } = delivery;
  const key = keyOf(dispatcher.route.operation, parsed);
  let identity: Identity | undefined;
  return newRun(dispatcher.route.operation, {
    input,
    logger: dispatcher.batcher?.log ?? bridge.connection.settings.logger,
    progress: inheritedProgress(delivery),
    cancelled: dispatcher.lost,
    pauses: bridge.pauses,
    isUnwatched: true,
    identity: () => (identity ??= { key: key ?? positionKeyOf(partition.place, message) }),
    record: () => kafkaRecordOf(partition.place, message),
  });
}

/** Decodes and parses the record. It is a promise only where one of those is async. */
export function readRun(delivery: Delivery): Run | Promise<Run> {
  const input = inputOf(delivery.dispatcher.route, delivery.partition.place, delivery.message);
  const parsed = input.peek();
  return parsed instanceof Promise
    ? parsed.then((value) => runOf(delivery, input, value))
    : runOf(delivery, input, parsed);
}

export function orderTagOf({ dispatcher, message }: Delivery): string | undefined {
  return dispatcher.route.ordered && message.key ? keyTagOf(message.key) : undefined;
}

export async function afterFailedRead(delivery: Delivery, error: unknown): Promise<void> {
  const { bridge, dispatcher, partition } = delivery;
  const progress = inheritedProgress(delivery);
  // A refinement threw. That is a failure like any other, so it is left to a run and its policy.
  if (!(error instanceof InvalidInputError))
    return toTemporal(delivery, { tag: orderTagOf(delivery), start: { progress } });
  if (hintsOf(error.cause).retryable !== true)
    return park(delivery, rejection('invalid-input', recordError(error), progress));
  // A `decode` that says its failure will pass, as when a registry is down, pauses the route instead of parking records.
  bridge.connection.settings.logger.warn(
    { topic: partition.place.topic, error: messageOf(error) },
    'decode failed; trying again',
  );
  dispatcher.decodeProblem = messageOf(error);
  if (!(await dispatcher.waitOutOutage(1000))) throw new Abandoned();
  dispatcher.decodeProblem = undefined;
  return deliver(delivery);
}

/** The attempts that ended the process, once that has happened too often to try again here. */
export function crashesCaused({ dispatcher, partition, message }: Delivery): number | undefined {
  const blame = partition.metadata.crashes.blameFor(message.offset);
  if (blame === 0) return undefined;
  // Its first crash was in company.
  return blame + 1 >= Math.min(MOST_INLINE_CRASHES, dispatcher.route.operation.policy.schedule.maxAttempts)
    ? blame + 1
    : undefined;
}

/** An earlier event of its Kafka key is in Temporal, or on its way there. */
export function followsARun({ dispatcher, partition }: Delivery, tag: string | undefined): boolean {
  return (
    tag !== undefined && (partition.metadata.lastRunOf(tag) !== undefined || dispatcher.batcher?.hasKey(tag) === true)
  );
}

function mayBeParked(
  { bridge: { parkedKeys }, dispatcher: { route }, partition, message }: Delivery,
  run: Run,
): boolean {
  if (parkedKeys.isEmpty || route.batch) return false;
  const { name, definition } = route.operation;
  return parkedKeys.mayHave(name, definition.key ? run.identity().key : positionPrefixOf(partition.place, message));
}

/** Only Temporal's "not found" means that there is none. Any other failure is tried again. */
async function hasRun(delivery: Delivery, run: Run): Promise<boolean> {
  const id = runIdOf(run.operation.name, run.identity().key);
  return (await untilTemporalAnswers(delivery, () => describe(delivery.bridge.connection, id))) !== undefined;
}

/** Has a commit say that this record may have been attempted, before it is. */
export function writeAhead(delivery: Delivery): Promise<void> {
  const { partition, message } = delivery;
  return commitUntil(delivery, () => partition.metadata.attempts.extend(message.offset, () => partition.nextStretch()));
}

/** After a crash, with no other event's attempts beside it. */
export function alone<Result>(delivery: Delivery, attempts: (waits: InlineWaits) => Promise<Result>): Promise<Result> {
  const { bridge, dispatcher, partition, message } = delivery;
  if (!bridge.crashSearch.isOn) return attempts(dispatcher);
  const commit = async (): Promise<void> => {
    dispatcher.checkGoing();
    // A commit under way may be taking back the note of this event's last turn.
    await bridge.commit();
    // When the search ends the note is taken back, and would then never be stored.
    await commitUntil(delivery, () => !bridge.crashSearch.isOn || partition.metadata.hasStoredAlone(message.offset));
  };
  return bridge.crashSearch.alone(partition, message.offset, commit, (standAside) =>
    attempts({
      wait: (waitMs) => standAside(() => dispatcher.wait(waitMs)),
      waitOutOutage: (waitMs, hasFailed) => standAside(() => dispatcher.waitOutOutage(waitMs, hasFailed)),
    }),
  );
}

/** What the inline attempts have left for a workflow to do or to record, if anything. */
export function leftForTemporal(step: InlineSuccess | Handover): Handover['start'] | undefined {
  if (step.status === 'done') return asRecordOfCrash(step);
  const { ending, progress } = step.start;
  // It met only an open breaker, and the partition is being given up: there is nothing to keep.
  if (progress?.attempts.length === 0) throw new Abandoned();
  return ending && ending.status !== 'succeeded' && !ending.park ? undefined : step.start;
}

/** A call that died with an earlier owner, and that reconcile has found, is on record nowhere unless it gets a run. */
function asRecordOfCrash({ value, progress }: InlineSuccess): Handover['start'] | undefined {
  const first = progress.attempts[0];
  if (first?.outcome !== 'reconciled' || first.error) return undefined;
  try {
    return { ending: { status: 'succeeded', value: encode(value, 'result'), progress } };
  } catch {
    // An inline result need not be storable.
    return { ending: { status: 'succeeded', progress } };
  }
}
