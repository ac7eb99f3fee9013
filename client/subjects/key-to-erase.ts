// All the workflows of one key, and whether the key may be erased.
import type { WorkflowExecutionDescription } from '@temporalio/client';
import { KeyConflictError } from '../../core/format/errors/public-errors';
import type { LetterMemo } from '../../core/format/stored/dead-letter';
import { HELD_WORKFLOW } from '../../core/format/stored/held';
import { ANSWER_WORKFLOW, OUTCOMES_WORKFLOW, PUBLISH_WORKFLOW, RECOVERY_WORKFLOW } from '../../core/format/stored/run';
import type { Start } from '../../core/format/stored/start';
import { type ErasableKey, whyKept } from '../../core/life/erasure';
import { isClosed } from '../../core/life/letter';
import { gathered } from '../../core/runtime/collections';
import { outcomesIdFor } from '../../core/runtime/ids';
import { eachAtMost, pause } from '../../core/runtime/timers';
import { TemporalConnection } from '../connection/connection';
import { listAll, type Listed, listOf, onOwnQueue } from '../connection/visibility';
import { READS_AT_ONCE } from '../dead-letters/find';
import { keyOfRun } from '../runs/key-of-id';
import { isErased } from '../runs/marks';
import { ownerOf } from '../runs/owner';
import { awaitResult, describe, memoOfRun, otherQueueOf, ownMemo, unlessGone, wasCutOff } from '../runs/runs';
import { targetOfStandIn } from '../runs/status';
import { eventsOf, secondArgument } from '../runs/workflow-events';
import { describeOwn } from './listed-keys';

export interface KeyToErase {
  /** Of its run. */
  id: string;
  operation: string;
  key: string;
  /** Every workflow run of its runs, its dead letters and its outcomes, and of the helpers that those have started. */
  workflows: WorkflowExecutionDescription[];
  /** The workflow run that has the id now, which may be the mark of an erasure that was cut off. */
  latest?: WorkflowExecutionDescription;
  /** What each of its runs was started with. */
  starts: Start[];
  /** The key's run, where this one only stood in for that. */
  standsFor?: string;
  /** Set where it must be kept. */
  why?: string;
}

/** Three ids for each, and a query has a limit on its length. */
const KEYS_A_QUERY = 30;
const LOOK_EVERY_MS = 100;

function idsOfKey({ settings }: TemporalConnection, id: string): string[] {
  return [id, `dlq/${id}`, outcomesIdFor(settings.taskQueue, id)];
}

/** It has only to tell of an end, which takes a moment. */
function isClosing(run: WorkflowExecutionDescription): boolean {
  if (!isOpenNow(run) || run.type === HELD_WORKFLOW || isErased(run)) return false;
  return run.type === RECOVERY_WORKFLOW ? isClosed(ownMemo<LetterMemo>(run)) : run.type.startsWith('dogged.');
}

/** Unlike `isOpen`, this is about one workflow run, and not about the one that has gone on from it. */
export function isOpenNow({ closeTime }: WorkflowExecutionDescription): boolean {
  return closeTime === undefined;
}

/** An erasure often follows a discard at once, so a workflow that is about to close is given until `untilMs`. */
export async function describeOnceClosed(
  connection: TemporalConnection,
  { id, runId }: { id: string; runId?: string },
  untilMs: number,
): Promise<WorkflowExecutionDescription[]> {
  for (; ; await pause(LOOK_EVERY_MS)) {
    const run = await describe(connection, id, { runId });
    if (!run || otherQueueOf(connection, run)) return [];
    if (!isClosing(run) || Date.now() > untilMs) return [run];
  }
}

function unlessConflict<Value>(reading: Promise<Value>): Promise<Value | undefined> {
  return reading.catch((error: unknown) => (error instanceof KeyConflictError ? undefined : Promise.reject(error)));
}

async function resultOf(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
  letter?: WorkflowExecutionDescription,
): Promise<ErasableKey['run']> {
  if (isOpenNow(run)) return 'open';
  // A redrive that is cut off goes on record in its dead letter, which outlasts it.
  if (wasCutOff(run)) return letter && (letter.closeTime ?? Infinity) > run.startTime ? undefined : 'cut-off';
  return unlessConflict(awaitResult(connection, run.workflowId, run.runId));
}

async function whyKeyIsKept(
  connection: TemporalConnection,
  key: KeyToErase,
  lastStart?: Start,
): Promise<string | undefined> {
  const { id, workflows, latest, starts, standsFor } = key;
  const own = await describeOwn(connection, `dlq/${id}`);
  const result = latest && !isErased(latest) ? await resultOf(connection, latest, own) : undefined;
  const ended = typeof result === 'object' ? ('outcome' in result ? result.outcome : result.failure) : undefined;
  const named = ended?.deadLetterId ?? lastStart?.redriveOf ?? `dlq/${id}`;
  const letters = [own, named === `dlq/${id}` ? undefined : await describeOwn(connection, named)];
  const memos = letters.flatMap((letter) => memoOfRun<LetterMemo>(letter) ?? []);
  // A stand-in has only a copy of its run's ending, and that may have changed since.
  const run = standsFor && ended ? undefined : result;
  const why = whyKept({ run, letters: memos.filter(({ closedBy }) => closedBy?.action !== 'replace') });
  if (why) return why;
  const open = workflows.find(isOpenNow);
  if (open)
    return open.type === OUTCOMES_WORKFLOW ? 'its outcome has yet to be told' : `${open.workflowId} has not closed`;
  const outerRun = starts.find((start) => start.outerRun)?.outerRun;
  const outer = outerRun && (await unlessConflict(ownerOf(connection, outerRun)));
  return outer && outer.is !== 'nobody' ? `it was called inside ${outerRun}, which may ask for it again` : undefined;
}

/** An answer that one of these has passed on, or a copy for a dead-letter topic. Visibility may not show it yet. */
async function helpersOf(
  connection: TemporalConnection,
  { workflowId, runId }: WorkflowExecutionDescription,
  untilMs: number,
): Promise<WorkflowExecutionDescription[]> {
  const events = await eventsOf(connection, workflowId, runId);
  const children = events.flatMap((event) => event.childWorkflowExecutionStartedEventAttributes ?? []);
  const helpers = children.filter(({ workflowType }) =>
    [ANSWER_WORKFLOW, PUBLISH_WORKFLOW].includes(workflowType?.name ?? ''),
  );
  const ids = helpers.flatMap(({ workflowExecution }) => workflowExecution?.workflowId ?? []);
  return (await eachAtMost(2, ids, (id) => describeOnceClosed(connection, { id }, untilMs))).flat();
}

async function readKey(
  connection: TemporalConnection,
  id: string,
  listed: Listed<unknown>[],
  untilMs: number,
): Promise<KeyToErase[]> {
  const ids = idsOfKey(connection, id);
  // Visibility may not show the latest of each id yet.
  const asked = [...ids.map((each) => ({ id: each })), ...listed.filter((each) => ids.includes(each.id))];
  const found = (await eachAtMost(2, asked, (each) => describeOnceClosed(connection, each, untilMs))).flat();
  const latest = await describeOwn(connection, id);
  const all = [...new Map([...found, ...(latest ? [latest] : [])].map((run) => [run.runId, run])).values()];
  const workflows = all.filter((run) => !isErased(run)).sort((a, b) => Number(a.startTime) - Number(b.startTime));
  if (workflows.length === 0) return [];
  const helpers = await eachAtMost(2, workflows, (run) => helpersOf(connection, run, untilMs));
  workflows.unshift(...helpers.flat());
  const runs = workflows.filter(({ workflowId }) => workflowId === id);
  const starts = (await eachAtMost(2, runs, ({ runId }) => secondArgument(connection, id, runId))).flatMap(
    (start) => start ?? [],
  );
  const memo = memoOfRun<LetterMemo>(workflows.findLast(({ type }) => type === RECOVERY_WORKFLOW));
  const operation = runs[0]?.type ?? memo?.operation ?? id.split('/')[0] ?? '';
  const keyInId = keyOfRun({ id, type: operation }, starts.at(-1));
  const standsFor = runs[0] && (await targetOfStandIn(connection, runs[0]))?.workflowId;
  const key = { id, operation, key: runs[0] || !memo ? keyInId : memo.key, workflows, latest, starts, standsFor };
  return [{ ...key, why: await whyKeyIsKept(connection, key, starts.at(-1)) }];
}

/** A key's earlier runs are found by their ids, since they may be older than its operation's `subject`. */
export async function readKeys(
  connection: TemporalConnection,
  runIds: string[],
  untilMs: number,
): Promise<KeyToErase[]> {
  const keys: KeyToErase[] = [];
  for (let from = 0; from < runIds.length; from += KEYS_A_QUERY) {
    const some = runIds.slice(from, from + KEYS_A_QUERY);
    const ids = some.flatMap((id) => idsOfKey(connection, id));
    const listed = await gathered(listAll(connection, [onOwnQueue(connection), `WorkflowId IN ${listOf(ids)}`]));
    keys.push(
      ...(await eachAtMost(READS_AT_ONCE, some, (id) => unlessGone(readKey(connection, id, listed, untilMs)))).flatMap(
        (read) => read ?? [],
      ),
    );
  }
  return keys;
}
