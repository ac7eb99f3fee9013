// The story of a user's own workflow: its steps and undos, each as its key's record has it, and how the workflow has ended.
import type { WorkflowExecutionDescription } from '@temporalio/client';
import type { LetterMemo } from '../../core/format/stored/dead-letter';
import type { Parent, RunMemo } from '../../core/format/stored/run';
import { SAGA_GUARD_WORKFLOW } from '../../core/format/stored/saga';
import type { Start } from '../../core/format/stored/start';
import { type KeyState, stateOfKey, stateOfRun, stateOfStep } from '../../core/life/key';
import { eachAtMost, isoOf } from '../../core/runtime/timers';
import type { TemporalConnection } from '../connection/connection';
import { msOf } from '../connection/visibility';
import { READS_AT_ONCE } from '../dead-letters/find';
import { describe, isOfAnotherChain, memoOfRun, otherQueueOf } from '../runs/runs';
import { runIfKept } from '../runs/status';
import { isUsersWorkflow, standingOfWorkflow } from '../runs/users-workflows';
import { eventsOf, type HistoryEvent } from '../runs/workflow-events';
import { readableStatusOf } from './of-runs';
import { cancelEventIn, eventsOfChain } from './of-signals';
import type { KeyEvent, KeyHistory } from './types';

/** One start of a child, as its parent's history has it. */
interface Child {
  event: HistoryEvent;
  /** Its id was taken, so the workflow has joined that run or been refused. */
  wasTaken: boolean;
}

/** Each costs several calls to read. */
const MOST_STEPS = 200;

/** An undo's key is the id of its step's run, and one more part. */
export function stepUndoneBy(undoKey: string): string {
  return undoKey.slice(0, undoKey.lastIndexOf('/'));
}

async function childrenIn(connection: TemporalConnection, events: HistoryEvent[]): Promise<Child[]> {
  const taken = events.map((event) => String(event.startChildWorkflowExecutionFailedEventAttributes?.initiatedEventId));
  const children: Child[] = [];
  for (const event of events) {
    const { workflowId: id, workflowType, memo } = event.startChildWorkflowExecutionInitiatedEventAttributes ?? {};
    if (memo?.fields?.dogged) children.push({ event, wasTaken: taken.includes(String(event.eventId)) });
    // The guard undoes a saga that has timed out.
    else if (id && workflowType?.name === SAGA_GUARD_WORKFLOW && (await describe(connection, id)))
      children.push(...(await childrenIn(connection, await eventsOf(connection, id))));
  }
  return children;
}

export async function standingOfKey(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
): Promise<{ state: KeyState; deadLetterId?: string }> {
  const status = await readableStatusOf(connection, run);
  const startedBy = run.parentExecution?.workflowId;
  const redriveOf = startedBy?.startsWith('dlq/') ? startedBy : undefined;
  const id = status.deadLetterId ?? redriveOf;
  const memo = id === undefined ? undefined : memoOfRun<LetterMemo>(await describe(connection, id));
  const ofRun = { state: stateOfRun(status), deadLetterId: id, startedMs: run.startTime.getTime() };
  return {
    state: stateOfKey(ofRun, id && memo ? { id, ...memo } : undefined) ?? ofRun.state,
    deadLetterId: memo && id,
  };
}

async function eventOfChild(connection: TemporalConnection, { event, wasTaken }: Child): Promise<KeyEvent> {
  const { workflowId, workflowType, memo, input } = event.startChildWorkflowExecutionInitiatedEventAttributes ?? {};
  const [given, operation] = [workflowId ?? '', workflowType?.name ?? ''];
  const [start, wanted, run] = await Promise.all([
    connection.decode<Start>(input?.payloads?.[1], given),
    connection.decode<RunMemo>(memo?.fields?.dogged, given),
    runIfKept(connection, given),
  ]);
  const id = run?.workflowId ?? given;
  const [fingerprint] = wanted?.fingerprints ?? [];
  const isAnothers = wasTaken && fingerprint && memoOfRun(run)?.fingerprints.includes(fingerprint) === false;
  const standing =
    run && !isAnothers ? await standingOfKey(connection, run) : { state: run ? 'conflict' : 'no longer kept' };
  // Nobody waits for an undo to be told of a conflict. In stored histories its id ends in its key.
  const undoes = start?.parksConflict && stepUndoneBy(start.undoes ?? given.slice(operation.length + 1));
  return {
    at: isoOf(msOf(event.eventTime)),
    type: undoes === undefined ? 'step' : 'undo',
    other: { id, operation, ...standing, undoes },
    url: connection.uiLink(id),
  };
}

function withUndoneSteps(events: KeyEvent[]): KeyEvent[] {
  return events.map((event) => {
    const { type, other } = event;
    if (type !== 'step' || !other) return event;
    const undo = events.find((each) => each.other?.undoes === other.id)?.other;
    return { ...event, other: { ...other, state: stateOfStep(other.state, undo?.state) } };
  });
}

export async function historyOfWorkflow(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
): Promise<KeyHistory> {
  const { workflowId: id, runId, type, closeTime } = run;
  const [status, chain] = await Promise.all([standingOfWorkflow(connection, run), eventsOfChain(connection, run)]);
  const children = await childrenIn(connection, chain.events);
  const steps = await eachAtMost(READS_AT_ONCE, children.slice(-MOST_STEPS), (child) =>
    eventOfChild(connection, child),
  );
  const [state, url] = [stateOfRun(status), connection.uiLink(id, runId)];
  const events: KeyEvent[] = [
    { at: isoOf(msOf(chain.events[0]?.eventTime)), type: 'started', url },
    ...(await cancelEventIn(connection, id, chain.events)),
    ...withUndoneSteps(steps),
  ];
  if (closeTime && (state === 'succeeded' || state === 'failed'))
    events.push({ at: closeTime.toISOString(), type: state, note: status.error?.message });
  return {
    operation: type,
    key: id.startsWith(`${type}/`) ? id.slice(type.length + 1) : id,
    id,
    state,
    isWorkflow: true,
    events: events.sort((a, b) => a.at.localeCompare(b.at)),
    value: status.value,
    missing: chain.isWhole && steps.length === children.length ? undefined : 'Only its latest steps are shown.',
    url,
  };
}

/** `undefined` unless it is a workflow of the user's own, on this task queue. */
export async function historyIfWorkflow(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription | undefined,
): Promise<KeyHistory | undefined> {
  const isWorkflow = run && !otherQueueOf(connection, run) && (await isUsersWorkflow(connection, run));
  return isWorkflow ? historyOfWorkflow(connection, run) : undefined;
}

export async function runOfParent(
  connection: TemporalConnection,
  { id, firstRunId }: Parent,
): Promise<WorkflowExecutionDescription | undefined> {
  const latest = await describe(connection, id);
  return isOfAnotherChain(latest, firstRunId) ? describe(connection, id, { runId: firstRunId }) : latest;
}
