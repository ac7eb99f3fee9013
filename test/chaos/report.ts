import type { DoggedClient } from 'dogged';
import { until } from 'dogged/testing';

const startedMs = Date.now();
export const say = (line: string) =>
  console.log(`${String(Math.round((Date.now() - startedMs) / 1000)).padStart(4)} s  ${line}`);
export const patiently = <T>(check: () => T, timeoutMs = 900_000) => until(check, { timeoutMs, everyMs: 500 });

export function fail(why: string): never {
  say(`FAILED: ${why}`);
  process.exit(1);
}

export const text = (fallback: string) => ({ type: 'string' as const, default: fallback });

async function tellOfOpen(client: DoggedClient, query: string) {
  for await (const { workflowId, history } of client.temporal.workflow.list({ query }).intoHistories()) {
    const lastEvents = history.events.slice(-12).map((event) => JSON.stringify(event).slice(0, 400));
    say(`${workflowId} is still open, and its history ends:\n${lastEvents.join('\n')}`);
  }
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
