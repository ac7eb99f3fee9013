import type { DoggedClient } from 'dogged';
import { until } from 'dogged/testing';
import { msOf } from '../../dist/client/connection/visibility';

const startedMs = Date.now();
export const say = (line: string) =>
  console.log(`${String(Math.round((Date.now() - startedMs) / 1000)).padStart(4)} s  ${line}`);
export const patiently = <T>(check: () => T, timeoutMs = 900_000) => until(check, { timeoutMs, everyMs: 500 });

export function fail(why: string): never {
  say(`FAILED: ${why}`);
  process.exit(1);
}

export const text = (fallback: string) => ({ type: 'string' as const, default: fallback });

/** A line for each event, since the server is gone by the time that anyone reads of a failure. */
export async function outlineOf(client: DoggedClient, workflowId: string, runId: string): Promise<string> {
  const { events } = await client.temporal.workflow.getHandle(workflowId, runId).fetchHistory();
  const lines = events.map((event) => {
    const { signalName, activityType, markerName, failure, identity } = event[event.attributes];
    const at = new Date(msOf(event.eventTime)).toISOString();
    const about = signalName ?? activityType?.name ?? markerName ?? failure?.message ?? identity ?? '';
    return `${event.eventId} ${at} ${event.attributes.replace('EventAttributes', '')} ${about}`;
  });
  return lines.join('\n');
}

async function tellOfOpen(client: DoggedClient, query: string) {
  for await (const { workflowId, runId } of client.temporal.workflow.list({ query }))
    say(`${workflowId} is still open:\n${await outlineOf(client, workflowId, runId)}`);
}

/** Waits until no workflow of these types is open and `isIdle` holds, for long enough that visibility has caught up. */
export async function awaitNoneRunning(
  client: DoggedClient,
  types: string[],
  isIdle = async () => true,
  timeoutMs?: number,
) {
  const open = `WorkflowType IN ('${types.join("', '")}') AND ExecutionStatus = 'Running'`;
  let quiet = 0;
  const isQuiet = async () => {
    quiet = (await isIdle()) && (await client.temporal.workflow.count(open)).count === 0 ? quiet + 1 : 0;
    return quiet > 6;
  };
  await patiently(isQuiet, timeoutMs).catch(async (error) => {
    await tellOfOpen(client, open);
    throw error;
  });
}
