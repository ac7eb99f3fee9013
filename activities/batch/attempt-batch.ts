// One attempt at a batch: every event that is due is called, and only those that have not succeeded are left.
import { Context } from '@temporalio/activity';
import { ApplicationFailure } from '@temporalio/common';
import { pausesOn } from '../../client/pauses/watch';
import { attemptMany } from '../../core/attempt/attempt-many';
import { batchStateOf, needsParking, nextDueMs, unpackStates } from '../../core/attempt/batch-state';
import { giveUp, lastError } from '../../core/attempt/end-run';
import { afterFailedParse, type Step } from '../../core/attempt/failed-attempt';
import { waitForResume } from '../../core/attempt/paused';
import { recordFailure, reportFailure, reportOpenIfFirst } from '../../core/attempt/record-attempts';
import { newRun, type Run } from '../../core/attempt/run';
import { patternOf } from '../../core/dead-letter/grouping';
import { clip } from '../../core/format/limits';
import { parseInputJson, readText } from '../../core/format/parse-json';
import { rejection, unknownOperation } from '../../core/format/progress';
import type { Batch, BatchEvent, BatchState, EventState } from '../../core/format/stored-batch';
import { recordOf } from '../../core/operation/context';
import type { Operation } from '../../core/operation/define';
import { RunInput, storedInput } from '../../core/operation/run-input';
import { WorkerLostError } from '../../core/policy/error-classes';
import { GroupedLog } from '../../core/runtime/grouped-log';
import { unpack } from '../../core/runtime/pack';
import { eachAtMost } from '../../core/runtime/timers';
import { cancellation } from '../attempt';
import { keepingAlive, type WorkerContext } from '../worker-context';
import { type InOrder, keyOrderOf } from './key-order';

interface Open extends InOrder {
  state: EventState;
  run: Run;
}

const UNKNOWN_HERE_WAIT_MS = 2000;
/** Timers on the server and on this worker need not agree to the millisecond. */
const EARLY_MS = 20;
const CAUSES_SHOWN = 5;

function keep({ state }: Open, step: Step): void {
  if (step.status === 'retry' || step.status === 'held') state.dueAtMs = Date.now() + step.waitMs;
  else state.ending = step.status === 'done' ? { status: 'succeeded', progress: state.progress } : step;
}

function isDue({ state }: Open, { hurry }: BatchState): boolean {
  return !state.ending && (hurry === true || (state.dueAtMs ?? 0) <= Date.now() + EARLY_MS);
}

/** Any event that was due may have been called. None loses its last attempt for another's crash. */
async function recordLostAttempt(due: Open[]): Promise<void> {
  for (const each of due) {
    const { run } = each;
    const isLast = run.progress.count + 1 >= run.policy.schedule.maxAttempts;
    const error = new WorkerLostError();
    run.progress.startedAtMs ??= Context.current().info.scheduledTimestampMs;
    await reportOpenIfFirst(run);
    recordFailure(run, { startedMs: Date.now(), error, unknown: true, free: isLast && due.length > 1 });
    await reportFailure(run, error);
    if (isLast && due.length === 1) keep(each, await giveUp(run, 'exhausted', error));
  }
}

async function stopAll(open: Open[], reason: 'cancelled' | 'terminated', concurrency: number): Promise<void> {
  await eachAtMost(concurrency, open, async (each) => {
    const error = new DOMException(`its batch was ${reason}`, 'AbortError');
    each.state.progress.inDoubt = true;
    keep(each, await giveUp(each.run, reason, Object.assign(error, { cause: lastError(each.run) })));
  });
}

/** A deploy may have changed the schema. Gives those whose input it takes. */
async function withParsedInput(wave: Open[], concurrency: number): Promise<Open[]> {
  const refused = new Set<Open>();
  await eachAtMost(concurrency, wave, async (each) => {
    try {
      const parsed = each.run.input.peek();
      if (parsed instanceof Promise) await parsed;
    } catch (error) {
      refused.add(each);
      keep(each, await afterFailedParse(each.run, error, Date.now()));
    }
  });
  return wave.filter((each) => !refused.has(each));
}

function commonestCauses(open: Open[]): string[] {
  const counts = new Map<string, number>();
  for (const { state, event } of open) {
    const error = state.ending && 'error' in state.ending ? state.ending.error : state.progress.attempts.at(-1)?.error;
    const cause = error && clip(`${error.type}: ${patternOf(error.message, event.key)}`, 150);
    if (cause) counts.set(cause, (counts.get(cause) ?? 0) + 1);
  }
  return [...counts]
    .sort(([, a], [, b]) => b - a)
    .slice(0, CAUSES_SHOWN)
    .map(([cause, count]) => `${count} × ${cause}`);
}

/** Gives what the next state has beside its counts. */
async function attemptDue(
  worker: WorkerContext,
  { concurrency, operation }: Batch,
  before: BatchState,
  open: Open[],
): Promise<Partial<BatchState>> {
  const order = await keyOrderOf(worker.connection, open);
  const tried = new Set<Open>();
  const nextWave = (most = Infinity): Open[] =>
    order
      .free()
      .filter((each) => !tried.has(each) && isDue(each, before))
      .slice(0, most - tried.size);
  let { mostAtOnce, lostInARow = 0 } = before;
  if (before.lost) {
    // With order, later events of a key are called in the same attempt.
    const due = mostAtOnce === undefined ? open.filter((each) => isDue(each, before)) : nextWave(mostAtOnce);
    for (let count = 0; count < before.lost; count++) await recordLostAttempt(due.filter(({ state }) => !state.ending));
    lostInARow += before.lost;
    if (lostInARow > 1) mostAtOnce = Math.ceil(due.length / 2) || 1;
    // The workflow must have this on record before the next call can end the process again.
    const foundCulprit = due.some(({ state }) => state.ending);
    return foundCulprit ? { dueAtMs: Date.now() } : { lostInARow, mostAtOnce, dueAtMs: Date.now() };
  }
  const pauses = pausesOn(worker.connection);
  await pauses.refresh(operation, Date.now());
  const pause = pauses.of(operation, Date.now());
  if (pause) {
    const { waitMs, ...held } = waitForResume(pause);
    return { mostAtOnce, lostInARow, dueAtMs: Date.now() + waitMs, ...held };
  }
  for (let wave = nextWave(mostAtOnce); wave.length > 0; wave = nextWave(mostAtOnce)) {
    for (const each of wave) tried.add(each);
    const ready = await withParsedInput(wave, concurrency);
    const steps = await attemptMany(
      ready.map(({ run }) => run),
      concurrency,
    );
    ready.forEach((each, index) => keep(each, steps[index] as Step));
  }
  const dueTimes = order.free().map(({ state }) => state.dueAtMs ?? Date.now());
  if (order.waitsFor !== undefined) dueTimes.push(order.lookAgainAtMs);
  return {
    mostAtOnce,
    lostInARow: mostAtOnce && lostInARow,
    dueAtMs: nextDueMs(dueTimes),
    why: order.waitsFor,
    causes: commonestCauses([...tried]),
  };
}

function inputOf(operation: Operation, { input, source, pinned }: BatchEvent): RunInput {
  const bytes = source?.value;
  if (input !== undefined || typeof bytes !== 'string') return storedInput(operation, input, pinned);
  const name = `${operation.name}: input`;
  return new RunInput(
    operation,
    { name, read: () => parseInputJson(readText(Buffer.from(bytes, 'base64'), name), name) },
    pinned,
  );
}

function openEvents(
  worker: WorkerContext,
  operation: Operation,
  batch: Batch,
  states: (EventState | null)[],
  logger: GroupedLog,
): Open[] {
  const [cancelled, pauses] = [cancellation(), pausesOn(worker.connection)];
  return unpack(batch.events).flatMap((event: BatchEvent, index) => {
    const state = states[index];
    if (!state || state.ending) return [];
    const run = newRun(operation, {
      plan: batch.plan,
      progress: state.progress,
      input: inputOf(operation, event),
      identity: () => event,
      record: () => event.source && recordOf(event.source),
      batched: true,
      logger,
      cancelled,
      pauses,
    });
    return { event, state, run };
  });
}

/** In a rolling deploy an old worker may get the task. It hands the batch back, and no attempt is spent. */
function withoutTheOperation(
  { connection, unknownOperationGraceMs: graceMs }: WorkerContext,
  batch: Batch,
  before: BatchState,
  states: (EventState | null)[],
): Partial<BatchState> {
  for (const state of states) {
    if (!state || state.ending) continue;
    const { progress } = state;
    if (before.lost) progress.inDoubt = true;
    progress.unknownSinceMs ??= Date.now();
    if (before.stop && before.stop !== 'unknown-operation') {
      state.ending = rejection(
        before.stop,
        { type: 'AbortError', message: `its batch was ${before.stop}` },
        { ...progress, inDoubt: true },
      );
      state.progress = state.ending.progress;
    } else if (before.stop ?? Date.now() - progress.unknownSinceMs > graceMs) {
      state.ending = unknownOperation(batch.operation, connection.settings.taskQueue, graceMs, progress);
    }
  }
  return { dueAtMs: Date.now() + UNKNOWN_HERE_WAIT_MS, why: `a worker that knows ${batch.operation}` };
}

async function nextState(worker: WorkerContext, batch: Batch, before: BatchState): Promise<BatchState> {
  const isRedrive = batch.redriveOf !== undefined;
  // Those that had ended are counted and parked by now. A redrive keeps them, for its dead letter to read at the end.
  const states = unpackStates(before).map((state) => (state?.ending && !isRedrive ? null : state));
  const operation = batch.plan && worker.operations.get(batch.operation);
  const logger = new GroupedLog(worker.connection.settings.logger);
  const open = operation ? openEvents(worker, operation, batch, states, logger) : [];
  for (const { state } of open) state.progress.unknownSinceMs = undefined;
  let rest: Partial<BatchState> = {};
  if (!operation) rest = withoutTheOperation(worker, batch, before, states);
  else if (before.stop === 'cancelled' || before.stop === 'terminated')
    await stopAll(open, before.stop, batch.concurrency);
  else rest = await attemptDue(worker, batch, before, open).finally(() => logger.flush());
  logger.flush();

  const counts = { succeeded: isRedrive ? 0 : before.succeeded, failed: isRedrive ? 0 : before.failed };
  const kept = states.map((state) => {
    if (isRedrive || !state?.ending || needsParking(state.ending)) return state;
    counts[state.ending.status === 'succeeded' ? 'succeeded' : 'failed']++;
    return null;
  });
  const tags = operation ? open.flatMap(({ event, state }) => (!state.ending && event.tag) || []) : before.openTags;
  return { ...batchStateOf(kept, counts), ...rest, openTags: tags && [...new Set(tags)] };
}

/** Temporal retries it while events only fail. It returns when some are to be parked, or when no retry is left. */
export async function attemptBatch(worker: WorkerContext, batch: Batch): Promise<BatchState> {
  const { info, heartbeat } = Context.current();
  const reported = info.heartbeatDetails as BatchState | undefined;
  const unreported = info.attempt - 1 - (reported?.reportedBy ?? 0);
  const given = reported ?? { ...batch.state, reportedBy: 0 };
  const before = { ...given, lost: (given.lost ?? 0) + unreported };
  const state = await keepingAlive(() => nextState(worker, batch, before), given);
  const mustPark = state.toPark > 0 && batch.redriveOf === undefined;
  const isLastTry = info.attempt >= (info.retryPolicy?.maximumAttempts ?? 1);
  const isPlainRetry = state.causes?.length && state.mostAtOnce === undefined;
  if (state.left === 0 || mustPark || isLastTry || !isPlainRetry) return state;
  heartbeat({ ...state, reportedBy: info.attempt });
  const failure = ApplicationFailure.create({
    type: 'EventsFailed',
    message: `${state.left} left: ${state.causes?.join('; ')}`,
    // Temporal reads a delay of 0 as the end of the retries.
    nextRetryDelay: Math.max(1, (state.dueAtMs ?? 0) - Date.now()),
  });
  throw Object.assign(failure, { stack: '' });
}
