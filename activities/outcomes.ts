import { Context } from '@temporalio/activity';
import { hold, wholeNotice } from '../client/runs/held';
import { describe, isOpen } from '../client/runs/runs';
import { eventsOf } from '../client/runs/workflow-events';
import { currentInputOf } from '../core/dead-letter/already-applied';
import type { Letter } from '../core/format/stored/dead-letter';
import { LARGEST_PAYLOAD_BYTES } from '../core/format/stored/held';
import { attributesOf, type Labels, shownLabels } from '../core/format/stored/labels';
import { authorOf, type Ended, type OutcomeNotice, withoutStack } from '../core/format/stored/outcomes';
import { OUTCOMES_WORKFLOW, SIGNALS } from '../core/format/stored/run';
import { placeOfEvent } from '../core/format/stored/shared-marks';
import { jsonBytes } from '../core/format/values/limits';
import { decode } from '../core/format/values/stored-value';
import { conflictOfLetter } from '../core/life/letter-parts';
import { labelsOfStored } from '../core/operation/input/labels';
import { storedInput } from '../core/operation/input/run-input';
import { contained } from '../core/operation/listeners';
import { observers } from '../core/run/observers';
import { groupBy } from '../core/runtime/collections';
import { digest, outcomesIdFor, runIdOf } from '../core/runtime/ids';
import { eachAtMost } from '../core/runtime/timers';
import { keepingAlive, notYet } from './current-activity';
import type { Parked } from './notices';
import { notKnownHere } from './unknown-operation';
import type { WorkerContext } from './worker-context';

// Hands each ending to its key's outcomes workflow, and calls `onOutcome` for that.

/** Thousands of these fit a history, so they are never held. */
const SMALL_NOTICE_BYTES = 2048;
/** Each notice is in its history up to three times, and Temporal terminates a workflow whose history passes 50 MB. */
const LARGE_HISTORY_BYTES = 1024 * 1024;
const HOOK_TIMEOUT_MS = 30_000;
const TOLD_AT_ONCE = 16;

export function wantsOutcomes(
  { operations }: WorkerContext,
  { operation, source, tellsOutcome }: Pick<Ended, 'operation' | 'source' | 'tellsOutcome'>,
): boolean {
  const known = operations.get(operation);
  return (
    source?.outcomeTopic !== undefined || (known ? known.definition.onOutcome !== undefined : tellsOutcome === true)
  );
}

type Named = Pick<Ended, 'operation' | 'key' | 'name'>;

function outcomesIdOf({ connection }: WorkerContext, { operation, key }: Named): string {
  return outcomesIdFor(connection.settings.taskQueue, runIdOf(operation, key));
}

function noticeIdOf(
  { connection }: WorkerContext,
  { operation, key, name, status }: Named & Pick<Ended, 'status'>,
): string {
  return digest([connection.settings.taskQueue, operation, key, name, status], 32);
}

/** What has last been told under this name. For an activity that was lost between the telling and its own end. */
export async function toldOf(worker: WorkerContext, named: Named): Promise<OutcomeNotice | undefined> {
  const { connection } = worker;
  const id = outcomesIdOf(worker, named);
  if (!(await describe(connection, id))) return undefined;
  for (const event of (await eventsOf(connection, id)).toReversed()) {
    const notice = await connection.decode<OutcomeNotice>(
      event.workflowExecutionSignaledEventAttributes?.input?.payloads?.[0],
      id,
    );
    if (notice && notice.id === noticeIdOf(worker, { ...named, status: notice.status }))
      return wholeNotice(connection, notice);
  }
  return undefined;
}

async function fittingItsWorkflow(
  { connection }: WorkerContext,
  id: string,
  notice: OutcomeNotice,
  labels?: Labels,
): Promise<OutcomeNotice> {
  const bytes = jsonBytes(notice);
  if (bytes <= SMALL_NOTICE_BYTES) return notice;
  const telling = await describe(connection, id);
  const isCrowded = isOpen(telling) && (telling?.historySize ?? 0) > LARGE_HISTORY_BYTES;
  if (bytes <= LARGEST_PAYLOAD_BYTES && !isCrowded) return notice;
  const { input, pinned, value, ...rest } = notice;
  return { ...rest, input: undefined, held: await hold(connection, { input, pinned, value }, labels) };
}

/** Resolves once it is durable, and behind the key's earlier ones. Safe to repeat. */
export async function tellOutcome(worker: WorkerContext, ended: Ended): Promise<void> {
  if (!wantsOutcomes(worker, ended)) return;
  const { operation, key, input, pinned, status, value, reason, error, source } = ended;
  const { at = new Date(worker.clock.nowMs).toISOString() } = ended;
  const labels = ended.labels ?? (await labelsOfStored(worker.operations.get(operation), input, pinned));
  const { taskQueue } = worker.connection.settings;
  const id = noticeIdOf(worker, ended);
  const topic = source?.outcomeTopic && { ...source.outcomeTopic, sourceTopic: source.topic, key: source.key };
  const notice: OutcomeNotice = {
    id,
    operation,
    key,
    input,
    pinned,
    status,
    at,
    value,
    reason,
    error,
    ...authorOf(ended),
    ...shownLabels(labels),
    topic,
  };
  const fitting = await fittingItsWorkflow(worker, outcomesIdOf(worker, ended), notice, labels);
  await worker.connection.call(({ workflow }) =>
    workflow.signalWithStart(OUTCOMES_WORKFLOW, {
      workflowId: outcomesIdOf(worker, ended),
      taskQueue,
      signal: SIGNALS.outcome,
      signalArgs: [fitting],
      typedSearchAttributes: attributesOf(labels),
    }),
  );
}

/** Those of one key go one after another. */
export async function tellOutcomes(worker: WorkerContext, all: Ended[]): Promise<void> {
  const byKey = groupBy(all, ({ key }) => key);
  await eachAtMost(TOLD_AT_ONCE, [...byKey.values()], async (ofKey) => {
    for (const ended of ofKey) await tellOutcome(worker, ended);
  });
}

/**
 * Tells where each dead letter has just come to. With `isDecidedHere`, that was decided in the workflow task under way,
 * which Temporal may yet throw away, so a local activity tells nothing and gives `'elsewhere'`.
 */
export async function tellOfLetters(
  worker: WorkerContext,
  letters: Parked<Letter>[],
  { isDecidedHere = false } = {},
): Promise<void | 'elsewhere'> {
  const all = letters.flatMap(({ id, letter }): Ended[] => {
    const { operation, key, pinned, labels, state, reason, redrives, tellsOutcome } = letter;
    const { source } = letter.original;
    if (!wantsOutcomes(worker, { operation, tellsOutcome, source }) || conflictOfLetter(letter)) return [];
    // A shared dead letter's id is never used twice, and its time of parking differs on a repeat.
    const name = `${id} ${placeOfEvent(id) ? '' : letter.parkedAt} ${redrives}`;
    const status = state === 'discarded' ? state : 'parked';
    const entry = letter.audit.at(-1);
    const at = status === 'discarded' ? entry?.at : letter.lastFailedAt;
    const ending = { status, at, reason, error: withoutStack(letter.error), ...authorOf(entry) } as const;
    return [{ operation, key, pinned, labels, tellsOutcome, source, name, ...ending, input: currentInputOf(letter) }];
  });
  if (all.length > 0 && isDecidedHere && Context.current().info.isLocal) return 'elsewhere';
  return tellOutcomes(worker, all);
}

/** Temporal retries it until the hook returns. */
export async function callOnOutcome(worker: WorkerContext, given: OutcomeNotice): Promise<void> {
  const operation = worker.operations.get(given.operation);
  if (!operation) throw notKnownHere(given.operation);
  const { definition } = operation;
  if (!definition.onOutcome) return;
  const { pinned, topic: _topic, ...notice } = await wholeNotice(worker.connection, given);
  const input = await storedInput(operation, notice.input, pinned)
    .asFarAsParsed()
    .catch(() => notice.input);
  const event = {
    at: new Date(Context.current().info.scheduledTimestampMs).toISOString(),
    ...notice,
    input,
    value: decode(notice.value),
  };
  const fields = { operation: notice.operation, key: notice.key };
  const hasReturned = await keepingAlive(() =>
    contained(
      worker.connection.settings.logger,
      fields,
      'onOutcome',
      () => definition.onOutcome?.(event),
      HOOK_TIMEOUT_MS,
    ),
  );
  for (const observer of observers) observer.outcome(notice.operation, hasReturned ? 'told' : 'failed');
  if (!hasReturned) throw notYet('HookFailed', `onOutcome of ${notice.operation} failed; the worker's log says why`);
}
