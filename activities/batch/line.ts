// Batches that share hot keys form a line, in the order of their numbers. The first few wait in their activity, ready to
// call. The rest sleep, and are woken as the line moves. This only saves time: key-order.ts decides who may call.
import type { TemporalConnection } from '../../client/connection/connection';
import { describe, isOpen } from '../../client/runs/runs';
import { SIGNALS } from '../../core/format/stored/run';
import { ownWorkflow } from '../current-activity';

/** Temporal's number for a history that holds only the last event. */
const CLOSE_EVENT = 2;
const READY_AHEAD = 4;
const WAIT_HERE_MS = 2500;

/** The batch that the same bridge started so many places after this one. */
function neighbourId(places: number): string | undefined {
  const [, prefix, number] = /^(batch\/[^/]+\/[0-9a-f]{12})-(\d+)$/.exec(ownWorkflow().workflowId) ?? [];
  const other = Number(number) + places;
  return other >= 0 ? `${prefix}-${other}` : undefined;
}

/** Whether this batch can sleep until it is woken: it waits only for the one before it, and several are ahead. */
export async function isFarBack(connection: TemporalConnection, waitsFor: string[]): Promise<boolean> {
  const id = neighbourId(-READY_AHEAD);
  if (id === undefined || waitsFor.some((other) => other !== neighbourId(-1))) return false;
  return isOpen(await describe(connection, id).catch(() => undefined));
}

export async function awaitEndBriefly(connection: TemporalConnection, id: string): Promise<void> {
  const request = {
    namespace: connection.settings.namespace,
    execution: { workflowId: id },
    waitNewEvent: true,
    historyEventFilterType: CLOSE_EVENT,
  };
  await connection
    .call(({ workflowService }) => workflowService.getWorkflowExecutionHistory(request), WAIT_HERE_MS)
    .catch(() => undefined);
}

/** For a batch that has let some keys go. A signal that is lost costs only time. */
export function wakeThoseBehind(connection: TemporalConnection, isOver: boolean): void {
  for (const id of [neighbourId(1), isOver ? neighbourId(READY_AHEAD - 1) : undefined]) {
    if (id)
      void connection.call(({ workflow }) => workflow.getHandle(id).signal(SIGNALS.resumed)).catch(() => undefined);
  }
}
