// The checks before events of a shared dead letter are redriven: the same as for any other, for each of them.
import { Context } from '@temporalio/activity';
import { orderTagOf } from '../../core/dead-letter/key-order';
import { redriveEntry } from '../../core/life/letter-parts';
import { refusalIfStale } from '../../core/life/letter';
import { noProgress } from '../../core/format/progress';
import type { Batch, BatchEvent, EventState } from '../../core/format/stored/batch';
import { noReply, type SelectedEvent } from '../../core/format/stored/bulk';
import type { ActionRequest, ClearedRun, Letter, RedriveCheck } from '../../core/format/stored/dead-letter';
import { authorOf, endedAs } from '../../core/format/stored/outcomes';
import { FORMAT } from '../../core/format/stored/run';
import type { PlannedEvent, Shared, SharedPlan, SharedRequest } from '../../core/format/stored/shared';
import { copyWith } from '../../core/format/values/copy-with';
import { jsonBytes, LIMITS } from '../../core/format/values/limits';
import { batchStateOf } from '../../core/run/lists/batch-state';
import { pack } from '../../core/runtime/pack';
import { eachAtMost } from '../../core/runtime/timers';
import { keepingAlive, ownWorkflow } from '../current-activity';
import { tellOutcomes } from '../outcomes';
import { planOf } from '../prepare';
import { checkChange } from '../redrive/check';
import { notKnownHere } from '../unknown-operation';
import type { WorkerContext } from '../worker-context';
import { countIn, countRefused, ownEventId, ownLetters } from './own-letters';

export function checkEvent(
  worker: WorkerContext,
  letter: Letter,
  request: ActionRequest,
  selected: SelectedEvent,
  dryRun: boolean,
): Promise<RedriveCheck | 'elsewhere'> {
  const { index, change = request.change } = selected;
  const refusal = refusalIfStale(ownEventId(index), letter, selected);
  if (refusal) return Promise.resolve({ difference: [], refusal });
  return checkChange(worker, {
    letter,
    request: change === request.change ? request : copyWith(request, { change }),
    nowMs: worker.clock.nowMs,
    dryRun,
    batched: true,
  });
}

/** An event that has passed its checks, in the forms that its batch and its dead letter need. */
interface Cleared {
  selected: SelectedEvent;
  event: BatchEvent;
  state: EventState;
  planned: PlannedEvent;
}

interface Sorted extends Required<Pick<SharedPlan, 'refused' | 'moved' | 'rest'>> {
  cleared: Cleared[];
  waitMs?: number;
}

/** Each costs the workflow a step. */
export const MOST_MOVED = 50;

interface PackedEvents {
  count: number;
  events: Batch['events'];
  planned: SharedPlan['planned'];
}

function clearedOf(
  selected: SelectedEvent,
  letter: Letter,
  request: SharedRequest,
  check: RedriveCheck,
  cleared: ClearedRun,
  nowMs: number,
): Cleared {
  const { key, keyGiven, variant, pinned, patch, workflowId, input, checkpoint, cursors, inherited, ending } = cleared;
  const { source } = letter.original;
  const run = { key, keyGiven, variant, pinned, patch, workflowId, inherited };
  return {
    selected,
    // A bulk change sends no two of one Kafka key together, and the timer sends them all.
    event: { key, variant, pinned, input, source, tag: request.isAutomatic && orderTagOf(source) },
    state: { progress: ending?.progress ?? { checkpoint, cursors, ...noProgress(), ...inherited }, ending },
    planned: {
      index: selected.index,
      run,
      entry: redriveEntry(request, check, nowMs),
      reconciled: ending && true,
      isAutomatic: request.isAutomatic,
    },
  };
}

/**
 * Only a run of its own can take a key, so that no other entry is given the same one. A record that never passed the
 * schema had only its position, and takes its key as any event of a batch does.
 */
function movesToAnotherKey(letter: Letter, { key, ending }: ClearedRun): boolean {
  return key !== letter.key && !ending && letter.attempts.length > 0;
}

/** Checks events until their inputs fill a batch. `rest` are those that it has no room for. */
async function clearSome(worker: WorkerContext, request: SharedRequest, concurrency: number): Promise<Sorted> {
  const letters = await ownLetters(worker);
  const sorted: Sorted = { cleared: [], refused: noReply(), moved: [], rest: [] };
  let inputBytes = 0;
  for (let from = 0; from < request.events.length; from += concurrency) {
    const checks = await eachAtMost(concurrency, request.events.slice(from, from + concurrency), async (selected) => {
      const check = await checkEvent(worker, letters.at(selected.index), request, selected, false);
      if (check === 'elsewhere') throw new Error('a check that must go elsewhere was made in a local activity');
      return { selected, check };
    });
    for (const [at, { selected, check }] of checks.entries()) {
      const letter = letters.at(selected.index);
      inputBytes += jsonBytes(check.run?.input);
      const isFull = inputBytes > LIMITS.batchBytes && sorted.cleared.length + sorted.moved.length > 0;
      if (isFull || sorted.moved.length === MOST_MOVED) return { ...sorted, rest: request.events.slice(from + at) };
      if (check.waitMs) sorted.waitMs = Math.max(sorted.waitMs ?? 0, check.waitMs);
      else if (!check.run) countRefused(sorted.refused, selected.index, letter, check.refusal);
      else if (movesToAnotherKey(letter, check.run)) sorted.moved.push(selected);
      else sorted.cleared.push(clearedOf(selected, letter, request, check, check.run, worker.clock.nowMs));
    }
  }
  return sorted;
}

/** Halves the list until it fits a payload. `undefined` if not even its first event does. */
function packWhatFits(cleared: Cleared[]): PackedEvents | undefined {
  const [first] = cleared;
  if (!first) return undefined;
  const [events, planned] = [pack(cleared.map(({ event }) => event)), pack(cleared.map((each) => each.planned))];
  if (events.length + planned.length <= LIMITS.batchBytes) return { count: cleared.length, events, planned };
  if (cleared.length > 1) return packWhatFits(cleared.slice(0, Math.ceil(cleared.length / 2)));
  const { source } = first.event;
  if (source?.value === undefined) return undefined;
  // The dead letter keeps the record's bytes, so the batch can do without them.
  return packWhatFits([{ ...first, event: { ...first.event, source: { ...source, value: undefined } } }]);
}

/** Makes one batch of as many of the events as fit. */
export async function planShared(
  worker: WorkerContext,
  { memo, concurrency: routeConcurrency }: Pick<Shared, 'memo' | 'concurrency'>,
  request: SharedRequest,
): Promise<SharedPlan | 'elsewhere'> {
  const operation = worker.operations.get(memo.operation);
  // Reconcile sets its own time limit, which a local activity could not keep to.
  if (Context.current().info.isLocal && (!operation || operation.definition.reconcile)) return 'elsewhere';
  if (!operation) throw notKnownHere(memo.operation);
  const noBatch = { planned: pack([]), refused: noReply(), rest: [] };
  // A route refuses these beside `batch`, but a deploy may have added one since. Only a run of its own keeps to them.
  const { rateLimit, freshKey, tenant, subject } = operation.definition;
  if (rateLimit || freshKey || tenant || subject)
    return { ...noBatch, moved: request.events.slice(0, MOST_MOVED), rest: request.events.slice(MOST_MOVED) };
  await worker.clock.check();
  const concurrency = Math.min(routeConcurrency, request.places ?? Infinity);
  const { cleared, refused, moved, rest, waitMs } = await keepingAlive(() => clearSome(worker, request, concurrency));
  if (waitMs) return { ...noBatch, waitMs };
  const packed = packWhatFits(cleared);
  const taken = cleared.splice(0, packed?.count ?? 1);
  rest.unshift(...cleared.map(({ selected }) => selected));
  if (!packed) {
    for (const { selected, event } of taken)
      countIn(refused, 'skipped', selected.index, event, 'it is too large for a batch; redrive it by its id');
    return { ...noBatch, refused, moved, rest };
  }
  const { workflowId } = ownWorkflow();
  const found = taken.flatMap(({ event, state: { ending }, selected }) =>
    ending
      ? {
          ...event,
          ...endedAs(ending, true),
          ...authorOf(request),
          operation: operation.name,
          name: ownEventId(selected.index),
        }
      : [],
  );
  await keepingAlive(() => tellOutcomes(worker, found));
  const batch: Batch = {
    dogged: FORMAT,
    operation: operation.name,
    events: packed.events,
    state: batchStateOf(taken.map(({ state }) => state)),
    concurrency,
    routeConcurrency,
    origin: `a redrive of ${workflowId}`,
    redriveOf: workflowId,
    askedBy: authorOf(request),
    plan: { ...planOf(worker, operation), priority: request.priority ?? operation.definition.priority },
  };
  const fields = { operation: operation.name, count: packed.count, by: request.by, forced: request.force };
  worker.connection.settings.logger.info(fields, 'redriving');
  return { batch, planned: packed.planned, indexes: taken.map(({ selected }) => selected.index), refused, moved, rest };
}
