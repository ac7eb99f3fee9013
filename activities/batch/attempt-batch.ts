// One attempt at a batch: every event that is due is called, and only those that have not succeeded are left.
import { Context } from '@temporalio/activity';
import { ApplicationFailure } from '@temporalio/common';
import { originalInputOf } from '../../core/dead-letter/patch';
import { recordError } from '../../core/format/errors/error-record';
import { rejection } from '../../core/format/progress';
import type { Batch, BatchState, EventState } from '../../core/format/stored/batch';
import { endedAs, type Ended } from '../../core/format/stored/outcomes';
import { putInDoubt } from '../../core/life/calls';
import { WorkerLostError } from '../../core/policy/error-classes';
import { batchStateOf, needsParking, openTagsOf, unpackStates } from '../../core/run/lists/batch-state';
import { GroupedLog } from '../../core/runtime/grouped-log';
import { eachAtMost } from '../../core/runtime/timers';
import { keepingAlive, lastHeartbeat, ownWorkflow, retryAfter, unreportedSinceMs } from '../current-activity';
import { tellOutcomes, toldOf, wantsOutcomes } from '../outcomes';
import { inheritedProgress, type Repeated, repeatedRun } from '../reset';
import { handBack, UNKNOWN_HERE_WAIT_MS } from '../unknown-operation';
import type { WorkerContext } from '../worker-context';
import { advanceBatch, type Facts } from './advance-batch';
import { keyOrderOf } from './key-order';
import { wakeThoseBehind } from './line';
import { keepStep, openEvents, type OpenEvent } from './open-events';
import { SavedState } from './saved-state';

type States = (EventState | null)[];

/** A batch may have many calls still to begin, and must hear of a cancel soon. */
const HEARTBEAT_EVERY_MS = 1000;

function withoutTheOperation(
  worker: WorkerContext,
  batch: Batch,
  { lost, stop, isCurrent }: BatchState,
  states: States,
): Facts {
  const wasStopped = stop === 'cancelled' || stop === 'terminated';
  for (const state of states) {
    if (!state || state.ending) continue;
    const { progress } = state;
    if (lost || (wasStopped && !isCurrent)) putInDoubt(progress, unreportedSinceMs(batch), worker.clock.nowMs);
    if (wasStopped) state.ending = rejection(stop, { type: 'AbortError', message: `its batch was ${stop}` }, progress);
    else keepStep(state, handBack(worker, batch.operation, progress, stop && 0));
  }
  return { dueAtMs: Date.now() + UNKNOWN_HERE_WAIT_MS, why: `a worker that knows ${batch.operation}` };
}

/** Those that had ended are counted and parked by now. A redrive keeps them, for its dead letter to read. */
function statesOf({ redriveOf }: Batch, before: BatchState): States {
  return unpackStates(before).map((state) => (state?.ending && redriveOf === undefined ? null : state));
}

function stateAfter({ redriveOf }: Batch, before: BatchState, states: States): BatchState {
  if (redriveOf !== undefined) return batchStateOf(states);
  const counts = { succeeded: before.succeeded, failed: before.failed };
  const kept = states.map((state) => {
    if (!state?.ending || needsParking(state.ending)) return state;
    counts[state.ending.status === 'succeeded' ? 'succeeded' : 'failed']++;
    return null;
  });
  return batchStateOf(kept, counts);
}

function thoseToTellOf(worker: WorkerContext, operation: string, open: OpenEvent[]): OpenEvent[] {
  return open.filter(({ event: { source } }) => wantsOutcomes(worker, { operation, source }));
}

function outcomeNameOf(index: number): string {
  return `${ownWorkflow().workflowId} ${index}`;
}

/** A lost attempt may have told how some events ended, and an outcome is never taken back. */
async function keepWhatWasTold(
  worker: WorkerContext,
  { operation, concurrency }: Batch,
  open: OpenEvent[],
): Promise<void> {
  await eachAtMost(concurrency, thoseToTellOf(worker, operation, open), async ({ event: { key }, state, index }) => {
    const {
      status,
      value,
      reason = 'exhausted',
    } = (await toldOf(worker, { operation, key, name: outcomeNameOf(index) })) ?? {};
    const { progress } = state;
    if (status === 'succeeded' || status === 'resolved') state.ending = { status: 'succeeded', value, progress };
    if (status === 'discarded')
      state.ending = { ...rejection(reason, recordError(new WorkerLostError()), progress), park: false };
  });
}

/** The times at which events are due are stored by Temporal's clock, and worked with by this process's. */
function shiftDueTimes(states: States, byMs: number): void {
  for (const state of states) if (state?.dueAtMs !== undefined) state.dueAtMs += byMs;
}

/** Those that are to be parked are told of when that is done, and one that has left is told of by its own run. */
function newOutcomes(worker: WorkerContext, { operation, redriveOf, askedBy }: Batch, open: OpenEvent[]): Ended[] {
  return thoseToTellOf(worker, operation, open).flatMap(({ event, state: { ending, leftFor }, index }) => {
    const { key, pinned, source } = event;
    if (!ending || leftFor) return [];
    const ended = endedAs(ending, redriveOf !== undefined);
    const name = outcomeNameOf(index);
    return ended.status === 'parked'
      ? []
      : { ...ended, ...askedBy, operation, key, pinned, source, name, input: originalInputOf(event) };
  });
}

async function nextState(
  worker: WorkerContext,
  batch: Batch,
  before: BatchState,
  saved: SavedState,
): Promise<BatchState> {
  const states = statesOf(batch, before);
  const { aheadMs } = worker.clock;
  const stateWith = (facts: Facts): BatchState => {
    shiftDueTimes(states, aheadMs);
    return { ...stateAfter(batch, before, states), ...facts, dueAtMs: facts.dueAtMs && facts.dueAtMs + aheadMs };
  };
  shiftDueTimes(states, -aheadMs);
  const operation = batch.plan && worker.operations.get(batch.operation);
  if (!operation)
    return stateWith({ ...withoutTheOperation(worker, batch, before, states), openTags: before.openTags });
  const logger = new GroupedLog(worker.connection.settings.logger);
  const open = openEvents(worker, operation, batch, states, { logger, saved });
  if (before.lost || (before.stop && !before.isCurrent)) await keepWhatWasTold(worker, batch, open);
  const order = await keyOrderOf(worker.connection, open);
  const facts = await advanceBatch({ worker, batch, before, open, order, saved }).finally(() => logger.flush());
  if (open.some(({ event, state }) => event.tag && state.ending))
    wakeThoseBehind(
      worker.connection,
      open.every(({ state }) => state.ending),
    );
  await tellOutcomes(worker, newOutcomes(worker, batch, open));
  return stateWith({ ...facts, openTags: openTagsOf(open) });
}

/** Every event that is left is in doubt. The workflow puts that on record before any is called. */
function afterReset(
  batch: Batch,
  own: BatchState,
  { reported, sinceMs }: Repeated<BatchState>,
  nowMs: number,
): BatchState {
  const earlierStates = reported ? unpackStates(reported) : [];
  const states = statesOf(batch, own);
  states.forEach((state, index) => {
    if (state && !state.ending)
      state.progress = inheritedProgress(state.progress, { reported: earlierStates[index]?.progress, sinceMs }, nowMs);
  });
  return { ...stateAfter(batch, own, states), openTags: own.openTags, lost: own.lost };
}

/** Temporal retries it while events only fail. It returns when some are to be parked, or when no retry is left. */
export async function attemptBatch(worker: WorkerContext, batch: Batch): Promise<BatchState> {
  const { info, heartbeat } = Context.current();
  const given = lastHeartbeat<BatchState>() ?? { ...batch.state, reportedBy: 0 };
  const unreported = info.attempt - 1 - (given.reportedBy ?? 0);
  const before = { ...given, lost: (given.lost ?? 0) + unreported };
  const repeated = await repeatedRun<BatchState>(worker.connection, batch.firstRunId, before);
  const saved = new SavedState(worker.connection, given);
  const next = repeated
    ? afterReset(batch, before, repeated, worker.clock.nowMs)
    : await keepingAlive(
        () => nextState(worker, batch, before, saved),
        () => saved.details,
        HEARTBEAT_EVERY_MS,
      );
  const state = { ...next, checkedRunId: before.checkedRunId };
  const mustPark = state.toPark > 0 && batch.redriveOf === undefined;
  const isLastTry = info.attempt >= (info.retryPolicy?.maximumAttempts ?? 1);
  const isPlainRetry = state.causes?.length && state.mostAtOnce === undefined;
  if (state.left === 0 || mustPark || isLastTry || !isPlainRetry) return state;
  heartbeat({ ...state, reportedBy: info.attempt });
  const message = `${state.left} left: ${state.causes?.join('; ')}`;
  const failure = ApplicationFailure.create({
    type: 'EventsFailed',
    message,
    ...retryAfter((state.dueAtMs ?? 0) - worker.clock.nowMs),
  });
  throw Object.assign(failure, { stack: '' });
}
