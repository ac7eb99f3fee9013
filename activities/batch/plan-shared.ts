// The checks before events of a shared dead letter are redriven: the same as for any other, for each of them.
import { Context } from '@temporalio/activity';
import { lettersOfRun } from '../../client/dead-letters/shared';
import { batchStateOf } from '../../core/attempt/batch-state';
import { redriveEntry } from '../../core/format/dead-letter-state';
import { clip, jsonBytes, LIMITS } from '../../core/format/limits';
import { noProgress } from '../../core/format/progress';
import { eventIdOf } from '../../core/format/shared-marks';
import type {
  Batch,
  BatchEvent,
  EventState,
  PlannedEvent,
  SelectedEvent,
  Shared,
  SharedPlan,
  SharedReply,
  SharedRequest,
} from '../../core/format/stored-batch';
import { type Letter, MOST_PROBLEMS, type RedriveCheck } from '../../core/format/stored-dead-letter';
import { FORMAT } from '../../core/format/stored-run';
import { pack } from '../../core/runtime/pack';
import { eachAtMost } from '../../core/runtime/timers';
import { planOf } from '../prepare';
import { checkRedrive } from '../redrive/check';
import { keepingAlive, notKnownHere, type WorkerContext } from '../worker-context';

export const STALE = 'it has been redriven since you looked, and failed again; look at it anew';

export function ownWorkflow(): { workflowId: string; runId: string } {
  return Context.current().info.workflowExecution as { workflowId: string; runId: string };
}

/** Those of the shared dead letter whose workflow has asked for this activity. */
export function ownLetters({ connection }: WorkerContext): Promise<Letter[]> {
  const { workflowId, runId } = ownWorkflow();
  return lettersOfRun(connection, workflowId, runId);
}

export function addProblem(reply: SharedReply, index: number, message: string): void {
  if (reply.problems.length < MOST_PROBLEMS)
    reply.problems.push({ id: eventIdOf(ownWorkflow().workflowId, index), message: clip(message, 400) });
}

export function checkEvent(
  worker: WorkerContext,
  letter: Letter,
  { events: _events, ...request }: SharedRequest,
  selected: SelectedEvent,
  dryRun: boolean,
): Promise<RedriveCheck | 'elsewhere'> {
  const { seenRedrives = letter.redrives, change = request.change } = selected;
  if (seenRedrives !== letter.redrives)
    return Promise.resolve({ difference: [], refusal: { code: 'stale', message: STALE } });
  return checkRedrive(worker, {
    letter,
    request: { ...request, change },
    nowMs: Date.now(),
    dryRun,
    called: letter.attempts.length > 0,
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

interface PackedEvents {
  count: number;
  events: Batch['events'];
  planned: SharedPlan['planned'];
}

function clearedOf(selected: SelectedEvent, letter: Letter, request: SharedRequest, check: RedriveCheck): Cleared {
  const { input, memo: _memo, checkpoint, cursors, ending, ...run } = check.run as NonNullable<RedriveCheck['run']>;
  const { key, variant, pinned } = run;
  return {
    selected,
    event: { key, variant, pinned, input, source: letter.original.source },
    state: { progress: ending?.progress ?? { ...noProgress(), checkpoint, cursors }, ending },
    planned: { index: selected.index, run, entry: redriveEntry(request, check), reconciled: ending && true },
  };
}

function refuse(refused: SharedReply, { index }: SelectedEvent, why: string): void {
  refused.skipped++;
  addProblem(refused, index, why);
}

/** Checks events until their inputs fill a batch. `rest` are those that it has no room for. */
async function clearSome(
  worker: WorkerContext,
  request: SharedRequest,
  concurrency: number,
): Promise<{ cleared: Cleared[]; refused: SharedReply; rest: SelectedEvent[] }> {
  const letters = await ownLetters(worker);
  const letterOf = ({ index }: SelectedEvent): Letter => letters[index] as Letter;
  const refused: SharedReply = { succeeded: 0, failed: 0, skipped: 0, problems: [] };
  const cleared: Cleared[] = [];
  let inputBytes = 0;
  for (let from = 0; from < request.events.length; from += concurrency) {
    const some = request.events.slice(from, from + concurrency);
    const checks = await eachAtMost(concurrency, some, (each) =>
      checkEvent(worker, letterOf(each), request, each, false),
    );
    for (const [at, selected] of some.entries()) {
      const check = checks[at] as RedriveCheck;
      inputBytes += jsonBytes(check.run?.input);
      if (inputBytes > LIMITS.batchBytes && cleared.length > 0)
        return { cleared, refused, rest: request.events.slice(from + at) };
      if (check.run) cleared.push(clearedOf(selected, letterOf(selected), request, check));
      else refuse(refused, selected, check.refusal?.message ?? 'the redrive was not cleared');
    }
  }
  return { cleared, refused, rest: [] };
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
  { memo, concurrency }: Pick<Shared, 'memo' | 'concurrency'>,
  request: SharedRequest,
): Promise<SharedPlan | 'elsewhere'> {
  const operation = worker.operations.get(memo.operation);
  // Reconcile sets its own time limit, which a local activity could not keep to.
  if (Context.current().info.isLocal && (!operation || operation.definition.reconcile)) return 'elsewhere';
  if (!operation) throw notKnownHere(memo.operation);
  const { cleared, refused, rest } = await keepingAlive(() => clearSome(worker, request, concurrency));
  const packed = packWhatFits(cleared);
  const taken = cleared.splice(0, packed?.count ?? 1);
  rest.unshift(...cleared.map(({ selected }) => selected));
  if (!packed) {
    for (const { selected } of taken) refuse(refused, selected, 'it is too large for a batch; redrive it by its id');
    return { planned: pack([]), refused, rest };
  }
  const { workflowId } = ownWorkflow();
  const batch: Batch = {
    dogged: FORMAT,
    operation: operation.name,
    events: packed.events,
    state: batchStateOf(taken.map(({ state }) => state)),
    concurrency,
    origin: `a redrive of ${workflowId}`,
    redriveOf: workflowId,
    plan: { ...planOf(worker, operation), priority: request.priority ?? operation.definition.priority },
  };
  const fields = { operation: operation.name, count: packed.count, by: request.by, forced: request.force };
  worker.connection.settings.logger.info(fields, 'redriving');
  return { batch, planned: packed.planned, refused, rest };
}
