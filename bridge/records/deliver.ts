// The way of one record. When it resolves, the record is done or durable, and its offset may be committed.
import { hintsOf } from '../../core/policy/hints';
import { describe } from '../../client/runs';
import { noProgress, rejection } from '../../core/format/progress';
import type { InlineSuccess } from '../../core/attempt/end-run';
import { messageOf, recordError } from '../../core/format/error-record';
import { InvalidInputError } from '../../core/format/errors';
import { runIdOf } from '../../core/runtime/ids';
import { type Handover, runInline } from '../../core/attempt/inline';
import { newRun, type Run } from '../../core/attempt/run';
import type { RunInput } from '../../core/operation/run-input';
import type { Identity, Progress } from '../../core/format/stored-run';
import { pause } from '../../core/runtime/timers';
import { keyOf } from '../../core/operation/validate';
import { encode } from '../../core/format/stored-value';
import { importedError } from './backlog';
import { inputOf } from './decode';
import { Abandoned } from '../partitions/dispatcher';
import { type Delivery, type Handing, handOver, untilTemporalAnswers, reject } from './start-workflow';
import { keyTagOf } from '../partitions/commit-metadata';
import { kafkaRecordOf, positionKeyOf, positionPrefixOf } from './kafka-record';

/** An event that has crashed the process this often, alone or not, is left to Temporal to count. */
const MOST_INLINE_CRASHES = 3;

/** An earlier owner of the partition may have made an attempt, and left no record of it. */
function inheritedProgress({ partition, message }: Delivery): Progress {
  const progress = noProgress();
  if (partition.metadata.attempts.inheritedFor(message.offset)) progress.inDoubt = true;
  return progress;
}

function runOf(delivery: Delivery, input: RunInput, key: string | undefined): Run {
  const { bridge, dispatcher, partition, message } = delivery;
  let identity: Identity | undefined;
  return newRun(dispatcher.route.operation, {
    input,
    logger: bridge.connection.settings.logger,
    progress: inheritedProgress(delivery),
    cancelled: dispatcher.lost,
    identity: () => (identity ??= { key: key ?? positionKeyOf(partition.place, message) }),
    record: () => kafkaRecordOf(partition.place, message),
  });
}

function orderTagOf({ dispatcher, message }: Delivery): string | undefined {
  return dispatcher.route.ordered && message.key ? keyTagOf(message.key) : undefined;
}

/** The record could not be made into an input. */
async function afterFailedRead(delivery: Delivery, error: unknown): Promise<void> {
  const { bridge, dispatcher, partition } = delivery;
  const progress = inheritedProgress(delivery);
  // A refinement threw. That is a failure like any other, so it is left to a run and its policy.
  if (!(error instanceof InvalidInputError))
    return handOver(delivery, { tag: orderTagOf(delivery), start: { progress } });
  // A `decode` that says its failure will pass, as when a registry is down, pauses the route instead of parking records.
  if (hintsOf(error.cause).retryable !== true)
    return reject(delivery, rejection('invalid-input', recordError(error), progress));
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
function crashesCaused({ dispatcher, partition, message }: Delivery): number | undefined {
  const blame = partition.metadata.crashes.blameFor(message.offset);
  const most = Math.min(MOST_INLINE_CRASHES, dispatcher.route.operation.policy.schedule.maxAttempts);
  // Its first crash was in company.
  return blame > 0 && blame + 1 >= most ? blame + 1 : undefined;
}

function mayBeParked(
  { bridge: { parkedKeys }, dispatcher, partition, message }: Delivery,
  key: string | undefined,
): boolean {
  return (
    !parkedKeys.isEmpty &&
    parkedKeys.mayHave(dispatcher.route.operation.name, key ?? positionPrefixOf(partition.place, message))
  );
}

/** Only Temporal's "not found" means that there is none. Any other failure is tried again. */
async function hasRun(delivery: Delivery, run: Run): Promise<boolean> {
  const id = runIdOf(run.operation.name, run.identity().key);
  return (await untilTemporalAnswers(delivery, () => describe(delivery.bridge.connection, id))) !== undefined;
}

/** Commits until `isStored`, so that what is about to happen is known after a crash. */
async function commitUntil({ bridge, dispatcher }: Delivery, isStored: () => boolean): Promise<void> {
  for (let tries = 0; !isStored(); tries++) {
    dispatcher.checkGoing();
    if (tries > 0) await pause(200);
    await bridge.commit();
  }
  dispatcher.checkGoing();
}

function attemptInline(delivery: Delivery, run: Run): ReturnType<typeof runInline> {
  const { bridge, dispatcher, partition, message } = delivery;
  const attempt = (): ReturnType<typeof runInline> => runInline(run, dispatcher.route.inline, dispatcher);
  if (!bridge.crashSearch.isOn) return attempt();
  const commit = (): Promise<void> => commitUntil(delivery, () => partition.metadata.hasStoredAlone(message.offset));
  return bridge.crashSearch.alone(partition, message.offset, commit, attempt);
}

/** What the inline attempts have left for a workflow to do or to record, if anything. */
function leftForTemporal(step: InlineSuccess | Handover): Handover['start'] | undefined {
  if (step.status === 'done') return asRecordOfCrash(step);
  const { ending, progress } = step.start;
  // It met only an open breaker, and the partition is being given up: there is nothing to keep.
  if (progress?.attempts.length === 0) throw new Abandoned();
  return ending && ending.status !== 'succeeded' && !ending.park ? undefined : step.start;
}

/** A call that died with an earlier owner, and that reconcile has found, is on record nowhere unless it gets a run. */
function asRecordOfCrash({ value, progress }: InlineSuccess): Handover['start'] | undefined {
  const [first] = progress.attempts;
  if (first?.outcome !== 'reconciled' || first.error) return undefined;
  try {
    return { ending: { status: 'succeeded', value: encode(value, 'result'), progress } };
  } catch {
    // An inline result need not be storable.
    return { ending: { status: 'succeeded', progress } };
  }
}

export async function deliver(delivery: Delivery): Promise<void> {
  const { dispatcher, partition, message } = delivery;
  const { route } = dispatcher;
  const { workflows, attempts } = partition.metadata;
  dispatcher.checkGoing();
  if (route.backlog) return reject(delivery, rejection('imported', importedError(message)));

  const input = inputOf(route, partition.place, message);
  let key: string | undefined;
  try {
    const parsed = input.peek();
    key = keyOf(route.operation, parsed instanceof Promise ? await parsed : parsed);
  } catch (error) {
    return afterFailedRead(delivery, error);
  }
  const run = runOf(delivery, input, key);
  const tag = orderTagOf(delivery);

  const begun = crashesCaused(delivery);
  const followsARun = tag !== undefined && partition.metadata.lastRunOf(tag) !== undefined;
  const needsWorkflow = route.inline === 0 || begun !== undefined || followsARun || mayBeParked(delivery, key);
  let start: Handing['start'] = { progress: run.progress, begun };
  if (!needsWorkflow && !(workflows.inheritedFor(message.offset) && (await hasRun(delivery, run)))) {
    if (!attempts.covers(message.offset))
      await commitUntil(delivery, () => attempts.extend(message.offset, () => partition.nextStretch()));
    const step = await attemptInline(delivery, run);
    const left = leftForTemporal(step);
    if (!left) return;
    start = left;
  }
  if (route.inline > 0) await commitUntil(delivery, () => workflows.extend(message.offset, () => partition.takenUpTo));
  return handOver(delivery, { run, tag, start });
}
