// The keys that have ended, from the runs and dead letters that Temporal still has. It needs no worker.
import { noProgress } from '../core/format/progress';
import type { WorkflowResult } from '../core/format/stored/activity-contracts';
import { BATCH_WORKFLOW } from '../core/format/stored/batch';
import type { LetterMemo } from '../core/format/stored/dead-letter';
import { shownLabels } from '../core/format/stored/labels';
import { authorOf, authorOfEnding, endedAs, type OutcomeEvent } from '../core/format/stored/outcomes';
import { RECOVERY_WORKFLOW, type RunResult } from '../core/format/stored/run';
import { SHARED_WORKFLOW } from '../core/format/stored/shared';
import type { Start } from '../core/format/stored/start';
import { nameOf, type Operation } from '../core/operation/operation';
import { ConfigurationError, onlyFields, refuse } from '../core/policy/check-settings';
import { formatMs } from '../core/policy/duration';
import { mapConcurrently } from '../core/runtime/collections';
import { isConflictId, runIdOf } from '../core/runtime/ids';
import { isoOf } from '../core/runtime/timers';
import { TemporalConnection } from './connection/connection';
import { LABEL_FIELDS, type LabelFilter, labelMatcherOf } from './connection/label-filter';
import {
  listAll,
  type Listed,
  listOf,
  listPage,
  NOT_RENEWED,
  ofKind,
  onOwnQueue,
  quoted,
  retentionMsOf,
} from './connection/visibility';
import { type Moment, momentMs } from './dead-letters/filter';
import { READS_AT_ONCE } from './dead-letters/find';
import { shown } from './dead-letters/read';
import { ranWith } from './runs/contradictions';
import { keyOfRun } from './runs/key-of-id';
import { HELPER_TYPES, isOurs } from './runs/operation-names';
import { awaitResult, describe, isOpen, memoOfRun, resetRunOf, unlessGone } from './runs/runs';
import { runIfKept, targetOfStandIn } from './runs/status';
import { cancelNoteOf } from './runs/steer';
import { isUsersWorkflow } from './runs/users-workflows';
import { firstArgument, secondArgument } from './runs/workflow-events';

/**
 * Selects keys by when they ended. A time is a `Date`, an ISO 8601 date, or a duration such as `'2h'` for that long ago.
 *
 * @example
 * client.outcomes({ operation: charge, since: '2027-03-01', until: '2027-04-01' });
 */
export interface OutcomeFilter extends LabelFilter {
  /** @default any */
  operation?: Operation | string;
  /** Ended at or after this. */
  since: Moment;
  /**
   * Ended before this.
   *
   * @default now
   */
  until?: Moment;
}

/**
 * A key's latest outcome, as `onOutcome` is told it, but with the input as it was given.
 *
 * @example
 * for await (const { key, status, at } of client.outcomes({ since: '1d' })) console.log(key, status, at);
 */
export type KeyOutcome = Omit<OutcomeEvent, 'id'>;

type Closed = Listed<Partial<LetterMemo>>;

/** One ending of a key. Most are only dated and passed over, so the rest is read on demand. */
interface Ending {
  operation: string;
  key: string;
  closedMs: number;
  read(): Promise<KeyOutcome>;
}

function asDiscarded(
  outcome: Pick<KeyOutcome, 'input'> & Partial<KeyOutcome>,
  memo: LetterMemo,
  closedMs: number,
): KeyOutcome {
  const { operation, key, reason, error, labels, closedBy } = memo;
  const at = closedBy?.at ?? isoOf(closedMs);
  return {
    error,
    ...outcome,
    operation,
    key,
    status: 'discarded',
    at,
    reason,
    ...authorOf(closedBy),
    ...shownLabels(labels),
  };
}

/** A takeover closes a dead letter too, and the key then goes on. */
function isDiscard(memo?: Partial<LetterMemo>): memo is LetterMemo {
  return memo?.state === 'discarded' && memo.closedBy?.action !== 'replace';
}

/** The ending that a run's result stands for. */
function endingOf(result: WorkflowResult): RunResult {
  const progress = noProgress();
  if ('failure' in result)
    return { ...result.failure, status: 'failed', park: result.failure.deadLetterId !== undefined, progress };
  const { status, value, reason, error, deadLetterId } = result.outcome;
  if (status === 'succeeded' || !reason || !error) return { status: 'succeeded', value, progress };
  return { status, value, reason, error, park: deadLetterId !== undefined, progress };
}

async function outcomeOfRun(connection: TemporalConnection, listed: Closed, start?: Start): Promise<KeyOutcome> {
  const { id, runId, type: operation, closedMs = 0, labels } = listed;
  const result = await awaitResult(connection, id, runId);
  const payload = await firstArgument(connection, id, runId);
  const ending = endingOf(result);
  const { deadLetterId } = 'outcome' in result ? result.outcome : result.failure;
  const { value, ...ended } = endedAs(ending, start?.redriveOf !== undefined);
  // A run that was cut off has told nobody. Its key is in doubt, and is parked by its dead letter or by `collect`.
  if (ended.reason === 'terminated' && !deadLetterId) ended.status = 'parked';
  const cancel = ended.reason === 'cancelled' ? await cancelNoteOf(connection, id, runId) : undefined;
  const outcome: KeyOutcome = {
    operation,
    key: keyOfRun(listed, start),
    input: shown(payload && connection.read(payload)),
    at: isoOf(closedMs),
    ...ended,
    // A contradicting answer's value is only in its start.
    value: shown(value ?? start?.ending?.value),
    ...authorOfEnding(ending, start?.askedBy, cancel),
    ...shownLabels(labels),
  };
  // A cancel with a discard may close the dead letter before the run. A patch may have moved the dead letter to another key.
  const letter = deadLetterId && ended.status !== 'contradicted' ? await describe(connection, deadLetterId) : undefined;
  const memo = memoOfRun<LetterMemo>(letter);
  return isDiscard(memo) && memo.key === outcome.key
    ? asDiscarded({ ...outcome, value: undefined }, memo, letter?.closeTime?.getTime() ?? Date.now())
    : outcome;
}

async function endingOfRun(connection: TemporalConnection, listed: Closed): Promise<Ending[]> {
  const { id, runId, type: operation, closedMs = 0 } = listed;
  const run = await describe(connection, id, { runId });
  if (!run || resetRunOf(run) || (await targetOfStandIn(connection, run)) || (await isUsersWorkflow(connection, run)))
    return [];
  const start = await secondArgument(connection, id, runId);
  // Other content under a key that is taken is no ending of that key, unless it has run. An answer that contradicts the key is one.
  const isAnAnswer = start?.ending?.status === 'failed' && start.ending.reason === 'contradicted';
  const hasRunByForce = run.status.name === 'COMPLETED' && !start?.ending;
  if (start?.conflictsWith && !isAnAnswer && !hasRunByForce) return [];
  return [{ operation, key: keyOfRun(listed, start), closedMs, read: () => outcomeOfRun(connection, listed, start) }];
}

/** A resolve is told by the run that has recorded its value. */
function endingOfLetter(connection: TemporalConnection, { id, memo, closedMs = 0 }: Closed): Ending[] {
  if (!isDiscard(memo) || isConflictId(id)) return [];
  const read = async (): Promise<KeyOutcome> => {
    const run = await runIfKept(connection, runIdOf(memo.operation, memo.key));
    // The memo has only the start of the error.
    const result = run && !isOpen(run) ? await awaitResult(connection, run.workflowId, run.runId) : undefined;
    const { error = memo.error } = result ? endedAs(endingOf(result), false) : {};
    return asDiscarded({ input: shown((await ranWith(connection, run)).input), error }, memo, closedMs);
  };
  return [{ operation: memo.operation, key: memo.key, closedMs, read }];
}

function endedSince(connection: TemporalConnection, sinceMs: number): string[] {
  return [onOwnQueue(connection), NOT_RENEWED, `CloseTime >= '${isoOf(sinceMs)}'`];
}

function runsAndLettersOf(operation: string | undefined): string {
  return operation === undefined
    ? `WorkflowType NOT IN ${listOf([SHARED_WORKFLOW, BATCH_WORKFLOW, ...HELPER_TYPES])}`
    : `(WorkflowType = ${quoted(operation)} OR ${ofKind(RECOVERY_WORKFLOW, `dlq/${operation}/`)})`;
}

/** The latest first, as visibility gives closed workflows. */
async function* endingsSince(
  connection: TemporalConnection,
  filter: LabelFilter,
  operation: string | undefined,
  sinceMs: number,
): AsyncGenerator<Ending> {
  const { clauses, hasLabels } = labelMatcherOf(filter);
  const endingsOf = async (listed: Closed): Promise<Ending[]> => {
    if (!isOurs(listed) || !hasLabels(listed.labels ?? listed.memo?.labels)) return [];
    return listed.type === RECOVERY_WORKFLOW
      ? endingOfLetter(connection, listed)
      : ((await unlessGone(endingOfRun(connection, listed))) ?? []);
  };
  const listed = listAll<Partial<LetterMemo>>(connection, [
    ...endedSince(connection, sinceMs),
    runsAndLettersOf(operation),
    ...clauses,
  ]);
  for await (const endings of mapConcurrently(listed, READS_AT_ONCE, endingsOf)) yield* endings;
}

/** Of each key that has an ending before `untilMs`, its latest, which may have come after. */
async function* latestOfEachKey(endings: AsyncIterable<Ending>, untilMs: number): AsyncGenerator<Ending> {
  const later = new Map<string, Ending>();
  const given = new Set<string>();
  for await (const ending of endings) {
    const name = `${ending.operation}/${ending.key}`;
    if (given.has(name)) continue;
    const latest = later.get(name) ?? ending;
    if (ending.closedMs >= untilMs) {
      later.set(name, latest);
      continue;
    }
    given.add(name);
    later.delete(name);
    yield latest;
  }
}

const KEEP_THEM = 'keep outcomes in a table of your own, from onOutcome';

async function refusePastRetention(connection: TemporalConnection, agoMs: number): Promise<void> {
  // A key may be allowed to read runs but not to describe the namespace.
  const keptMs = await retentionMsOf(connection).catch(() => 0);
  if (keptMs > 0 && agoMs > keptMs)
    throw new ConfigurationError(
      `Temporal keeps a run for ${formatMs(keptMs)} after it has ended, so the list would not be whole: ask for a later time, or ${KEEP_THEM}`,
    );
}

async function refuseBatches(
  connection: TemporalConnection,
  operation: string | undefined,
  sinceMs: number,
): Promise<void> {
  const batches = ofKind(BATCH_WORKFLOW, operation === undefined ? 'batch/' : `batch/${operation}/`);
  const {
    listed: [batch],
  } = await listPage(connection, [...endedSince(connection, sinceMs), batches].join(' AND '), 1);
  if (batch)
    throw new ConfigurationError(
      `${batch.id} has ended in that time, and the events of a batch have no runs, so the list would not be whole: name another operation, or ${KEEP_THEM}`,
    );
}

export async function* outcomesOf(connection: TemporalConnection, filter: OutcomeFilter): AsyncGenerator<KeyOutcome> {
  onlyFields('the filter', filter, ['operation', 'since', 'until', ...LABEL_FIELDS]);
  if (filter.since === undefined) refuse('since', undefined, "a date such as 2027-03-01, or a duration such as '1d'");
  const askedMs = Date.now();
  const sinceMs = momentMs('since', filter.since);
  const untilMs = filter.until === undefined ? Infinity : momentMs('until', filter.until);
  if (untilMs <= sinceMs) refuse('until', filter.until, 'later than since');
  const operation = filter.operation === undefined ? undefined : nameOf(filter.operation);
  await refusePastRetention(connection, askedMs - sinceMs);
  await refuseBatches(connection, operation, sinceMs);
  const latest = latestOfEachKey(endingsSince(connection, filter, operation, sinceMs), untilMs);
  for await (const outcome of mapConcurrently(latest, READS_AT_ONCE, (ending) => unlessGone(ending.read())))
    if (outcome) yield outcome;
}
