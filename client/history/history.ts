// "What happened to this order?": its runs and its dead letters, as one timeline.
import type { Parent } from '../../core/format/stored/run';
import { stateOfKey, stateOfStep } from '../../core/life/key';
import { nameOf, type Operation } from '../../core/operation/operation';
import { checkKey, runIdOf } from '../../core/runtime/ids';
import type { TemporalConnection } from '../connection/connection';
import type { Listed } from '../connection/visibility';
import { isErased } from '../runs/marks';
import { describe } from '../runs/runs';
import { secondArgument } from '../runs/workflow-events';
import { inOrder } from './in-order';
import { eventsOfAttempts } from './of-attempts';
import { type LetterStory, storiesOfLetters } from './of-letters';
import { runsOfKey, storiesOfRuns, workflowRunsOf } from './of-runs';
import { historyIfWorkflow, historyOfWorkflow, runOfParent, stepUndoneBy } from './of-workflow';
import type { KeyHistory } from './types';

/** By first run id: the workflows that one search has read, since each of their steps leads to them. */
export type ReadWorkflows = Map<string, Promise<KeyHistory | undefined>>;

/** An undo knows only its step. A redrive of that step has no parent of its own, so the step's first run is asked. */
async function parentOfUndo(connection: TemporalConnection, undoKey: string): Promise<Parent | undefined> {
  const stepId = stepUndoneBy(undoKey);
  const step = await describe(connection, stepId);
  const start = step && (await secondArgument(connection, stepId, step.runId));
  if (!start?.redriveOf) return start?.parent;
  for (const { runId } of await runsOfKey(connection, await workflowRunsOf(connection, [stepId]), step)) {
    const parent = (await secondArgument(connection, stepId, runId))?.parent;
    if (parent) return parent;
  }
  return undefined;
}

function historyOfParent(
  connection: TemporalConnection,
  parent: Parent,
  read: ReadWorkflows,
): Promise<KeyHistory | undefined> {
  const history =
    read.get(parent.firstRunId) ??
    runOfParent(connection, parent).then((run) => run && historyOfWorkflow(connection, run));
  read.set(parent.firstRunId, history);
  return history;
}

function movesOf(key: string, letter?: LetterStory): Pick<KeyHistory, 'movedTo' | 'movedFrom'> {
  const { first = key, now = key } = letter?.keys ?? {};
  return { movedTo: now === key ? undefined : now, movedFrom: first === key ? undefined : first };
}

/** `known` is the list of its subject, which has all its workflows, and is quick however many others there are. */
export async function historyOf(
  connection: TemporalConnection,
  target: Operation | string,
  givenKey: unknown,
  workflows: ReadWorkflows = new Map(),
  known?: Listed<unknown>[],
): Promise<KeyHistory | undefined> {
  const operation = nameOf(target);
  const key = checkKey(givenKey, `${operation}: key`);
  const id = runIdOf(operation, key);
  const latest = await describe(connection, id);
  if (isErased(latest)) return { operation, key, id, state: 'erased', events: [] };
  const ofWorkflow = await historyIfWorkflow(connection, latest);
  if (ofWorkflow) return ofWorkflow;
  const ids = [id, `dlq/${id}`];
  const listed = known?.filter((each) => ids.includes(each.id)) ?? (await workflowRunsOf(connection, ids));
  const runs = await storiesOfRuns(
    connection,
    listed.filter((each) => each.id === id),
    latest,
  );
  const named = runs.flatMap(({ deadLetterId }) => deadLetterId ?? []);
  const { letters, conflicts } = await storiesOfLetters(
    connection,
    operation,
    key,
    named,
    listed.filter((each) => each.id !== id),
    known,
  );
  const [run, letter, stories] = [runs.at(-1), letters.at(-1), [...runs, ...letters]];
  const state = stateOfKey(run, letter);
  if (!state) return undefined;

  const undoes = stories.find((story) => story.undoes)?.undoes;
  const partOf = undoes ? await parentOfUndo(connection, undoes) : stories.find((story) => story.parent)?.parent;
  const parent = partOf && (await historyOfParent(connection, partOf, workflows));
  const undo = parent?.events.find(({ other }) => other?.undoes === id);
  const events = inOrder([
    ...stories.flatMap((story) => story.events),
    ...eventsOfAttempts(stories.flatMap(({ attempts }) => attempts)),
    ...conflicts,
    ...(undo ? [undo] : []),
  ]);
  const { value, waitingFor, pending, pause, missing, url } = run?.status ?? {};
  return {
    operation,
    key,
    id,
    state: stateOfStep(state, undo?.other?.state),
    events,
    value,
    waitingFor,
    // Its `data` may be a client secret.
    pending: pending && { until: pending.until, nextPollAt: pending.nextPollAt },
    pause,
    inDoubt: state === letter?.state || state === 'recovered' ? letter?.inDoubt : undefined,
    deadLetterId: letter?.id,
    ...movesOf(key, letter),
    parentId: partOf?.id,
    parent,
    missing: [missing, letter?.missing].filter(Boolean).join(' ') || undefined,
    url: url ?? events.find((event) => event.url)?.url,
  };
}
