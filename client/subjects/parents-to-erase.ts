// The user's own workflows, such as a checkout, that a subject's runs were steps of. Their histories have each step's input.
import type { WorkflowExecutionDescription } from '@temporalio/client';
import type { Parent } from '../../core/format/stored/run';
import { SAGA_GUARD_WORKFLOW } from '../../core/format/stored/saga';
import { gathered, groupBy } from '../../core/runtime/collections';
import { eachAtMost } from '../../core/runtime/timers';
import { TemporalConnection } from '../connection/connection';
import { listAll, quoted } from '../connection/visibility';
import { READS_AT_ONCE } from '../dead-letters/find';
import { describeEarlier } from '../history/of-runs';
import { isErased, subjectMarkIn } from '../runs/marks';
import { describe, isOfAnotherChain, otherQueueOf, unlessGone } from '../runs/runs';
import { eventsOf } from '../runs/workflow-events';
import { isOpenNow, type KeyToErase } from './key-to-erase';

export interface ParentToErase {
  id: string;
  /** Its workflow runs, and the guard of its saga. */
  workflows: WorkflowExecutionDescription[];
  /** The ids of the subject's runs that were its steps. */
  runIds: string[];
  /** It may still wait for a step, or undo one. */
  isOpen: boolean;
  /** It is not the subject's alone, so it stays. */
  isShared: boolean;
  /** Steps and undos whose operations have no `subject`. */
  unlabelled: string[];
}

async function workflowRunsOfParent(
  connection: TemporalConnection,
  parent: Parent,
): Promise<WorkflowExecutionDescription[]> {
  const listed = await gathered(listAll(connection, [`WorkflowId = ${quoted(parent.id)}`]));
  const latest = await describe(connection, parent.id);
  return [latest, ...(await describeEarlier(connection, listed, [latest]))]
    .filter((run) => run !== undefined)
    .filter((run) => !isOfAnotherChain(run, parent.firstRunId));
}

async function childrenOf(
  connection: TemporalConnection,
  runs: WorkflowExecutionDescription[],
): Promise<WorkflowExecutionDescription[]> {
  const histories = await eachAtMost(2, runs, ({ workflowId, runId }) =>
    unlessGone(eventsOf(connection, workflowId, runId)),
  );
  const ids = histories
    .flat()
    .flatMap((event) => event?.startChildWorkflowExecutionInitiatedEventAttributes?.workflowId ?? []);
  const children = await eachAtMost(READS_AT_ONCE, [...new Set(ids)], (id) => describe(connection, id));
  return children.filter((child) => child !== undefined).filter((child) => !isErased(child));
}

async function readParent(
  connection: TemporalConnection,
  subjectMark: string,
  parent: Parent,
  runIds: string[],
): Promise<ParentToErase> {
  const runs = await workflowRunsOfParent(connection, parent);
  const children = await childrenOf(connection, runs);
  const guards = children.filter(({ type }) => type === SAGA_GUARD_WORKFLOW);
  const others = children.filter((child) => !guards.includes(child) && !runIds.includes(child.workflowId));
  const workflows = [...guards, ...runs];
  const isAnothers = (child: WorkflowExecutionDescription): boolean =>
    (subjectMarkIn(child) ?? subjectMark) !== subjectMark;
  return {
    id: parent.id,
    workflows,
    runIds,
    isOpen: workflows.some(isOpenNow),
    isShared: others.some(isAnothers) || runs.some((run) => otherQueueOf(connection, run)),
    unlabelled: others.filter((child) => !subjectMarkIn(child)).map(({ workflowId }) => workflowId),
  };
}

export async function readParents(
  connection: TemporalConnection,
  subjectMark: string,
  keys: KeyToErase[],
): Promise<ParentToErase[]> {
  const steps = keys.flatMap(({ id, starts }) => starts.flatMap(({ parent }) => (parent ? { id, parent } : [])));
  const byParent = [...groupBy(steps, ({ parent }) => parent.firstRunId).values()];
  const parents: ParentToErase[] = [];
  for (const own of byParent)
    if (own[0])
      parents.push(
        await readParent(
          connection,
          subjectMark,
          own[0].parent,
          own.map(({ id }) => id),
        ),
      );
  return parents.filter(({ workflows }) => workflows.length > 0);
}
