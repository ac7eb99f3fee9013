// Sends a Temporal Update to a dead letter's workflow, and waits for its answer.
import { randomUUID } from 'node:crypto';
import type { WorkflowUpdateHandle } from '@temporalio/client';
import { UPDATES } from '../../core/format/stored/run';
import { jsonBytes } from '../../core/format/values/limits';
import { pause } from '../../core/runtime/timers';
import { GRPC, grpcCodeOf, type TemporalConnection } from '../connection/connection';

const LARGE_REQUEST_BYTES = 64 * 1024;
const MOST_TRIES = 5;
const TRY_AGAIN_MS = 200;

/** By workflow id: the last of this process's updates that are taking turns. */
const lastInLine = new Map<string, Promise<unknown>>();

/** Updates that arrive together share a workflow task. If its reply passes 4 MB, Temporal terminates the workflow. */
async function inTurn<Result>(workflowId: string, work: () => Promise<Result>): Promise<Result> {
  const turn = (lastInLine.get(workflowId) ?? Promise.resolve()).then(work, work);
  lastInLine.set(workflowId, turn);
  try {
    return await turn;
  } finally {
    if (lastInLine.get(workflowId) === turn) lastInLine.delete(workflowId);
  }
}

export async function sendUpdate<Result>(
  connection: TemporalConnection,
  workflowId: string,
  update: string,
  argument: unknown,
): Promise<Result> {
  const workflow = connection.temporal.workflow.getHandle(workflowId);
  const options = { args: [argument] as [unknown], updateId: randomUUID(), waitForStage: 'ACCEPTED' as const };
  const untilAccepted = async (): Promise<WorkflowUpdateHandle<Result>> => {
    for (let tries = 1; ; tries++) {
      try {
        return await connection.poll(() => workflow.startUpdate<Result, [unknown]>(update, options));
      } catch (error) {
        // Temporal threw its task away, as it does when an event arrives just as the workflow closes. Nothing was done.
        if (grpcCodeOf(error) !== GRPC.failedPrecondition || tries === MOST_TRIES) throw error;
        await pause(TRY_AGAIN_MS);
      }
    }
  };
  // A preview's answer can be large whatever its request.
  const mayBeLarge = update === UPDATES.preview || jsonBytes(argument) > LARGE_REQUEST_BYTES;
  const accepted = await (mayBeLarge ? inTurn(workflowId, untilAccepted) : untilAccepted());
  return connection.poll(() => accepted.result());
}
