// The way of one record. When it resolves, the record is done or durable, and its offset may be committed.
import { hintsOf } from '../../core/policy/hints';
import { describe } from '../../client/runs';
import { noProgress, rejection } from '../../core/format/attempts';
import type { InlineSuccess } from '../../core/attempt/ending';
import { messageOf, recordError } from '../../core/format/error-record';
import { InvalidInputError } from '../../core/format/errors';
import { runIdOf } from '../../core/runtime/identity';
import { type Handover, runInline } from '../../core/attempt/inline';
import { newRun, type Run } from '../../core/attempt/run';
import type { RunInput } from '../../core/operation/run-input';
import type { Identity, Progress } from '../../core/format/shapes';
import { pause } from '../../core/runtime/time';
import { keyOf } from '../../core/operation/validate';
import { encode } from '../../core/format/wire';
import { importedError } from './backlog';
import { inputOf } from './decode';
import { Abandoned } from '../partitions/dispatcher';
import { type Event, type Handing, handOver, persist, reject } from './handover';
import { keyTagOf } from '../partitions/handovers';
import { kafkaRecordOf, positionKeyOf, positionPrefixOf } from './record';

/** An event that has crashed the process this often, alone or not, is left to Temporal to count. */
const MOST_INLINE_CRASHES = 3;

/** An earlier owner of the partition may have made an attempt, and left no record of it. */
function inheritedProgress({ lane, message }: Event): Progress {
  const progress = noProgress();
  if (lane.handovers.attempts.inheritedFor(message.offset)) progress.inDoubt = true;
  return progress;
}

function runOf(event: Event, input: RunInput, key: string | undefined): Run {
  const { around, dispatcher, lane, message } = event;
  let identity: Identity | undefined;
  return newRun(dispatcher.route.operation, {
    input,
    logger: around.link.settings.logger,
    progress: inheritedProgress(event),
    cancelled: dispatcher.lost,
    identity: () => (identity ??= { key: key ?? positionKeyOf(lane.place, message) }),
    record: () => kafkaRecordOf(lane.place, message),
  });
}

function orderTagOf({ dispatcher, message }: Event): string | undefined {
  return dispatcher.route.ordered && message.key ? keyTagOf(message.key) : undefined;
}

/** The record could not be made into an input. */
async function afterFailedRead(event: Event, error: unknown): Promise<void> {
  const { around, dispatcher, lane } = event;
  const progress = inheritedProgress(event);
  // A refinement threw. That is a failure like any other, so it is left to a run and its policy.
  if (!(error instanceof InvalidInputError)) return handOver(event, { tag: orderTagOf(event), start: { progress } });
  // A `decode` that says its failure will pass, as when a registry is down, pauses the route instead of parking records.
  if (hintsOf(error.cause).retryable !== true)
    return reject(event, rejection('invalid-input', recordError(error), progress));
  around.link.settings.logger.warn({ topic: lane.place.topic, error: messageOf(error) }, 'decode failed; trying again');
  dispatcher.decodeProblem = messageOf(error);
  if (!(await dispatcher.waitOutOutage(1000))) throw new Abandoned();
  dispatcher.decodeProblem = undefined;
  return deliver(event);
}

/** The attempts that ended the process, once that has happened too often to try again here. */
function crashesCaused({ dispatcher, lane, message }: Event): number | undefined {
  const blame = lane.handovers.crashes.blameFor(message.offset);
  const most = Math.min(MOST_INLINE_CRASHES, dispatcher.route.operation.policy.schedule.maxAttempts);
  // Its first crash was in company.
  return blame > 0 && blame + 1 >= most ? blame + 1 : undefined;
}

function mayBeParked({ around: { parkedKeys }, dispatcher, lane, message }: Event, key: string | undefined): boolean {
  return (
    !parkedKeys.isEmpty &&
    parkedKeys.mayHave(dispatcher.route.operation.name, key ?? positionPrefixOf(lane.place, message))
  );
}

/** Only Temporal's "not found" means that there is none. Any other failure is tried again. */
async function hasRun(event: Event, run: Run): Promise<boolean> {
  const id = runIdOf(run.operation.name, run.identity().key);
  return (await persist(event, () => describe(event.around.link, id))) !== undefined;
}

/** Commits until `isStored`, so that what is about to happen is known after a crash. */
async function commitUntil({ around, dispatcher }: Event, isStored: () => boolean): Promise<void> {
  for (let tries = 0; !isStored(); tries++) {
    dispatcher.checkGoing();
    if (tries > 0) await pause(200);
    await around.commit();
  }
  dispatcher.checkGoing();
}

function attemptInline(event: Event, run: Run): ReturnType<typeof runInline> {
  const { around, dispatcher, lane, message } = event;
  const attempt = (): ReturnType<typeof runInline> => runInline(run, dispatcher.route.inline, dispatcher);
  if (!around.crashSearch.isOn) return attempt();
  const commit = (): Promise<void> => commitUntil(event, () => lane.handovers.hasStoredAlone(message.offset));
  return around.crashSearch.alone(lane, message.offset, commit, attempt);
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

export async function deliver(event: Event): Promise<void> {
  const { dispatcher, lane, message } = event;
  const { route } = dispatcher;
  const { workflows, attempts } = lane.handovers;
  dispatcher.checkGoing();
  if (route.backlog) return reject(event, rejection('imported', importedError(message)));

  const input = inputOf(route, lane.place, message);
  let key: string | undefined;
  try {
    const parsed = input.peek();
    key = keyOf(route.operation, parsed instanceof Promise ? await parsed : parsed);
  } catch (error) {
    return afterFailedRead(event, error);
  }
  const run = runOf(event, input, key);
  const tag = orderTagOf(event);

  const begun = crashesCaused(event);
  const followsARun = tag !== undefined && lane.handovers.lastRunOf(tag) !== undefined;
  const needsWorkflow = route.inline === 0 || begun !== undefined || followsARun || mayBeParked(event, key);
  let start: Handing['start'] = { progress: run.progress, begun };
  if (!needsWorkflow && !(workflows.inheritedFor(message.offset) && (await hasRun(event, run)))) {
    if (!attempts.covers(message.offset))
      await commitUntil(event, () => attempts.extend(message.offset, () => lane.nextStretch()));
    const step = await attemptInline(event, run);
    const left = leftForTemporal(step);
    if (!left) return;
    start = left;
  }
  if (route.inline > 0) await commitUntil(event, () => workflows.extend(message.offset, () => lane.takenUpTo));
  return handOver(event, { run, tag, start });
}
