// A run as the child of another workflow.
import { ChildWorkflowFailure, type ChildWorkflowOptions, sleep, startChild } from '@temporalio/workflow';
import type { Settled, Target } from '../operation/activity-shapes';
import { settledBy } from '../operation/settle';
import type { Start, StoredOutcome, Wire } from '../operation/shapes';
import { local } from './activities';

const LONGEST_JOIN_POLL_MS = 600_000;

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

export async function startOrJoin(
  operation: string,
  args: [Wire, Start],
  target: Target,
): Promise<Settled | 'conflict'> {
  const child = await startRun(operation, args, target);
  if (child) return child.settled;
  for (let waitMs = 100; ; waitMs = Math.min(waitMs * 1.5, LONGEST_JOIN_POLL_MS)) {
    const joined = await local['dogged.join'](target);
    if (joined !== 'running') return joined;
    await sleep(waitMs);
  }
}
