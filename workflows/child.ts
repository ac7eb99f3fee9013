// A run as the child of another workflow.
import { ChildWorkflowFailure, type ChildWorkflowOptions, sleep, startChild } from '@temporalio/workflow';
import type { Conflict, Settled, Target } from '../core/format/activity-shapes';
import { settledBy } from '../core/format/settle';
import type { Start, StoredOutcome, Wire } from '../core/format/shapes';
import { local } from './activities';

export type { Conflict };

export function isConflict(joined: Settled | Conflict): joined is Conflict {
  return joined === 'conflict' || 'heldOn' in joined;
}

/** A run that has joined another looks at it soon, and then less and less often. */
export function nextJoinWaitMs(lastMs?: number): number {
  return lastMs === undefined ? 100 : Math.min(lastMs * 1.5, 600_000);
}

export interface Child {
  runId: string;
  settled: Promise<Settled>;
}

/** Resolves to `undefined` if the id is taken. The run outlives its parent: no payment is dropped half-way. */
export async function startRun(
  operation: string,
  args: [Wire, Start],
  { workflowId, memo }: Target,
  options: ChildWorkflowOptions = {},
): Promise<Child | undefined> {
  try {
    const child = await startChild<(input: Wire, start: Start) => Promise<StoredOutcome>>(operation, {
      workflowId,
      args,
      memo: { dogged: memo },
      workflowIdReusePolicy: 'REJECT_DUPLICATE',
      parentClosePolicy: 'ABANDON',
      ...options,
    });
    const settled = child.result().then(
      (outcome): Settled => ({ outcome }),
      (error: Error) => settledBy(error instanceof ChildWorkflowFailure ? error.cause : error),
    );
    return { runId: child.firstExecutionRunId, settled };
  } catch (error) {
    if ((error as Error).name === 'WorkflowExecutionAlreadyStartedError') return undefined;
    throw error;
  }
}

export async function startOrJoin(operation: string, args: [Wire, Start], target: Target): Promise<Settled | Conflict> {
  const child = await startRun(operation, args, target);
  if (child) return child.settled;
  for (let waitMs = nextJoinWaitMs(); ; waitMs = nextJoinWaitMs(waitMs)) {
    const joined = await local['dogged.join'](target);
    if (joined !== 'running') return joined;
    await sleep(waitMs);
  }
}
