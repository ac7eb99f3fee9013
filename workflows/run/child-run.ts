// A run as the child of another workflow.
import { ChildWorkflowFailure, type ChildWorkflowOptions, sleep, startChild } from '@temporalio/workflow';
import { failedBy } from '../../core/format/errors/workflow-failure';
import type { Conflict, WorkflowResult, Target } from '../../core/format/stored/activity-contracts';
import { listingOf } from '../../core/format/stored/labels';
import type { StoredOutcome, StoredValue } from '../../core/format/stored/run';
import type { Start } from '../../core/format/stored/start';
import { fieldOf } from '../../core/policy/error-classes';
import { local } from '../activity-proxies';

export type { Conflict };

export function isConflict(joined: WorkflowResult | Conflict): joined is Conflict {
  return joined === 'conflict' || 'heldOn' in joined;
}

/** A run that has joined another looks at it soon, and then less and less often. */
export function nextJoinWaitMs(lastMs?: number): number {
  return lastMs === undefined ? 100 : Math.min(lastMs * 1.5, 600_000);
}

export interface Child {
  runId: string;
  result: Promise<WorkflowResult>;
}

/** Resolves to `undefined` if the id is taken. The run outlives its parent: no payment is dropped half-way. */
export async function startRun(
  operation: string,
  args: [StoredValue, Start],
  { workflowId, memo }: Target,
  options: ChildWorkflowOptions = {},
): Promise<Child | undefined> {
  const [, start] = args;
  try {
    const child = await startChild<(input: StoredValue, start: Start) => Promise<StoredOutcome>>(operation, {
      workflowId,
      args,
      ...listingOf(memo, start.labels),
      workflowIdReusePolicy: 'REJECT_DUPLICATE',
      parentClosePolicy: 'ABANDON',
      priority: { priorityKey: start.priority },
      ...options,
    });
    const result = child.result().then(
      (outcome): WorkflowResult => ({ outcome }),
      (error: Error) => failedBy(error instanceof ChildWorkflowFailure ? error.cause : error),
    );
    return { runId: child.firstExecutionRunId, result };
  } catch (error) {
    if (fieldOf(error, 'name') === 'WorkflowExecutionAlreadyStartedError') return undefined;
    throw error;
  }
}

export async function startOrJoin(
  operation: string,
  args: [StoredValue, Start],
  target: Target,
  options?: ChildWorkflowOptions,
): Promise<WorkflowResult | Conflict> {
  const child = await startRun(operation, args, target, options);
  if (child) return child.result;
  for (let waitMs = nextJoinWaitMs(); ; waitMs = nextJoinWaitMs(waitMs)) {
    const joined = await local['dogged.join'](target);
    if (joined !== 'running') return joined;
    await sleep(waitMs);
  }
}
