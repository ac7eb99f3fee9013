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

interface Gathered {
  events: BatchEvent[];
  states: EventState[];
  planned: PlannedEvent[];
  bytes: number;
}

/** `false` if there is no room for it. */
function gather(into: Gathered, index: number, letter: Letter, request: SharedRequest, check: RedriveCheck): boolean {
  const { input, memo: _memo, checkpoint, cursors, ending, ...run } = check.run as NonNullable<RedriveCheck['run']>;
  const { key, variant, pinned } = run;
  const event: BatchEvent = { key, variant, pinned, input, source: letter.original.source };
  const planned: PlannedEvent = { index, run, entry: redriveEntry(request, check), reconciled: ending && true };
  let bytes = jsonBytes([event, planned]);
  if (bytes > LIMITS.batchBytes && event.source) {
    // The dead letter keeps the record's bytes, so the batch can do without them.
    event.source = { ...event.source, value: undefined };
    bytes = jsonBytes([event, planned]);
  }
  if (into.bytes + bytes > LIMITS.batchBytes) return false;
  into.bytes += bytes;
  into.events.push(event);
  into.planned.push(planned);
  into.states.push({ progress: ending?.progress ?? { ...noProgress(), checkpoint, cursors }, ending });
  return true;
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
  const letters = await ownLetters(worker);
  const gathered: Gathered = { events: [], states: [], planned: [], bytes: 0 };
  const refused: SharedReply = { succeeded: 0, failed: 0, skipped: 0, problems: [] };
  const rest = [...request.events];
  for (let isFull = false; rest.length > 0 && !isFull;) {
    const some = rest.splice(0, concurrency);
    const check = (selected: SelectedEvent): Promise<unknown> =>
      checkEvent(worker, letters[selected.index] as Letter, request, selected, false);
    const checks = (await keepingAlive(() => eachAtMost(concurrency, some, check))) as RedriveCheck[];
    const left = some.filter(({ index }, at) => {
      const checked = checks[at] as RedriveCheck;
      if (checked.run && !isFull && gather(gathered, index, letters[index] as Letter, request, checked)) return false;
      if (checked.run && gathered.events.length > 0) return (isFull = true);
      refused.skipped++;
      addProblem(refused, index, checked.refusal?.message ?? 'it is too large for a batch; redrive it by its id');
      return false;
    });
    rest.unshift(...left);
  }
  const { events, states, planned } = gathered;
  const { workflowId } = ownWorkflow();
  const batch: Batch = {
    dogged: FORMAT,
    operation: operation.name,
    events: pack(events),
    state: batchStateOf(states),
    concurrency,
    origin: `a redrive of ${workflowId}`,
    redriveOf: workflowId,
    plan: { ...planOf(worker, operation), priority: request.priority ?? operation.definition.priority },
  };
  if (events.length > 0)
    worker.connection.settings.logger.info(
      { operation: operation.name, count: events.length, by: request.by, forced: request.force },
      'redriving',
    );
  return { batch: events.length > 0 ? batch : undefined, planned: pack(planned), refused, rest };
}
