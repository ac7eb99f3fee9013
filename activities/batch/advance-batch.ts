// Tells each event of a batch what has happened, as the activity of a single run does for its one.
import type { Batch, BatchState } from '../../core/format/stored/batch';
import type { Deferred } from '../../core/format/stored/run';
import { putInDoubt } from '../../core/life/calls';
import { advance, attemptAllDue } from '../../core/run/advance';
import { nextDueMs } from '../../core/run/lists/batch-state';
import { eachAtMost } from '../../core/runtime/timers';
import { lossOf, unreportedSinceMs } from '../current-activity';
import type { WorkerContext } from '../worker-context';
import type { KeyOrder } from './key-order';
import { leaveBatch } from './leave-batch';
import { commonestCauses, keepStep, type OpenEvent } from './open-events';
import type { SavedState } from './saved-state';

/** What the next state has beside its counts. */
export type Facts = Partial<BatchState>;

export interface OpenBatch {
  worker: WorkerContext;
  batch: Batch;
  before: BatchState;
  open: OpenEvent[];
  order: KeyOrder<OpenEvent>;
  saved: SavedState;
}

/** Timers on the server and on this worker need not agree to the millisecond. */
const EARLY_MS = 20;

function isDue({ state }: OpenEvent, { hurry }: BatchState): boolean {
  return !state.ending && !state.progress.pending && (hurry === true || (state.dueAtMs ?? 0) <= Date.now() + EARLY_MS);
}

function whenToGoOn({ order }: OpenBatch): Facts {
  const dueTimes = order.free().map(({ state }) => state.dueAtMs ?? Date.now());
  if (order.waitsFor !== undefined) dueTimes.push(order.lookAgainAtMs);
  return { dueAtMs: nextDueMs(dueTimes), why: order.waitsFor, paused: order.waitsFor === undefined ? undefined : true };
}

/** Any event that was due may have been called. Without a limit, later events of a key are called in the same attempt. */
function mayHaveBeenCalled({ before, open, order }: OpenBatch): OpenEvent[] {
  const due = (events: OpenEvent[]): OpenEvent[] => events.filter((each) => isDue(each, before));
  return before.mostAtOnce === undefined ? due(open) : due(order.free()).slice(0, before.mostAtOnce);
}

/** It calls nothing: the workflow must have this on record before the next call can end the process again. */
async function afterLoss(opened: OpenBatch, attempts: number): Promise<Facts> {
  const suspects = mayHaveBeenCalled(opened);
  const occurrence = lossOf(attempts, opened.batch);
  occurrence.lost.amongOthers = suspects.length > 1;
  await eachAtMost(opened.batch.concurrency, suspects, async ({ run, state }) =>
    keepStep(state, await advance(run, occurrence)),
  );
  await seeOffPending(opened);
  const foundCulprit = suspects.some(({ state }) => state.ending);
  if (foundCulprit) return whenToGoOn(opened);
  const lostInARow = (opened.before.lostInARow ?? 0) + attempts;
  const mostAtOnce = lostInARow > 1 ? Math.ceil(suspects.length / 2) || 1 : opened.before.mostAtOnce;
  return { ...whenToGoOn(opened), lostInARow, mostAtOnce };
}

/** An event that waits for an earlier one of its Kafka key ends only after it, since later ones count on this one. */
async function stopAll(opened: OpenBatch, reason: 'cancelled' | 'terminated'): Promise<Facts> {
  const { worker, batch, before, open, order } = opened;
  await seeOffPending(opened);
  for (const { state } of open) if (state.leftFor) state.ending = { status: 'succeeded', progress: state.progress };
  if (!before.isCurrent)
    for (const { state } of open)
      if (!state.ending) putInDoubt(state.progress, unreportedSinceMs(batch), worker.clock.nowMs);
  const ifNoError = new DOMException(`its batch was ${reason}`, 'AbortError');
  const told = new Set<OpenEvent>();
  const nextWave = (): OpenEvent[] => order.free().filter((each) => !told.has(each));
  for (let wave = nextWave(); wave.length > 0; wave = nextWave()) {
    for (const each of wave) told.add(each);
    await eachAtMost(batch.concurrency, wave, async ({ run, state }) =>
      keepStep(state, await advance(run, { type: 'stopped', reason, ifNoError })),
    );
  }
  return { ...whenToGoOn(opened), stop: reason };
}

/** That they are pending is saved first. After a lost worker, the batch would otherwise call them beside their own runs. */
async function seeOffPending({ worker, batch, open, saved }: OpenBatch): Promise<void> {
  const leaving = open.filter(({ state }) => state.progress.pending && !state.ending);
  const unsaved = leaving.filter(({ state }) => state.leftFor === undefined);
  const areSaved = await Promise.all(unsaved.map(({ index, state }) => saved.save(index, state.progress)));
  if (areSaved.includes(false)) {
    // Temporal may have given this attempt up, so it is for the next to see them off.
    for (const { state } of unsaved) state.dueAtMs = Date.now();
    return;
  }
  await eachAtMost(batch.concurrency, leaving, (each) => leaveBatch(worker, batch, each));
}

async function attemptThoseDue(opened: OpenBatch): Promise<Facts> {
  const { batch, before, order } = opened;
  await seeOffPending(opened);
  const { mostAtOnce, lostInARow } = before;
  const tried = new Set<OpenEvent>();
  const nextWave = (): OpenEvent[] =>
    order
      .free()
      .filter((each) => !tried.has(each) && isDue(each, before))
      .slice(0, (mostAtOnce ?? Infinity) - tried.size);
  let pause: Deferred | undefined;
  for (let wave = nextWave(); wave.length > 0; wave = nextWave()) {
    const steps = await attemptAllDue(
      wave.map(({ run }) => run),
      batch.concurrency,
    );
    wave.forEach((each, index) => {
      const step = steps[index];
      tried.add(each);
      // A resume ends that wait at once, so it is the batch's and not the event's.
      if (step?.status === 'held' && step.paused) pause = step;
      else if (step) keepStep(each.state, step);
    });
    await seeOffPending(opened);
  }
  const facts = { mostAtOnce, lostInARow: mostAtOnce && lostInARow };
  if (pause) return { ...facts, dueAtMs: Date.now() + pause.waitMs, why: pause.why, paused: true };
  return { ...facts, ...whenToGoOn(opened), causes: commonestCauses([...tried]) };
}

export function advanceBatch(opened: OpenBatch): Promise<Facts> {
  const { stop, lost } = opened.before;
  if (stop === 'cancelled' || stop === 'terminated') return stopAll(opened, stop);
  return lost ? afterLoss(opened, lost) : attemptThoseDue(opened);
}
