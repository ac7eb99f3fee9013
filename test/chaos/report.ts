import type { DoggedClient } from 'dogged';
import { until } from 'dogged/testing';

const startedMs = Date.now();
export const say = (line: string) =>
  console.log(`${String(Math.round((Date.now() - startedMs) / 1000)).padStart(4)} s  ${line}`);
export const patiently = <T>(check: () => T) => until(check, { timeoutMs: 900_000, everyMs: 500 });

export function fail(why: string): never {
  say(`FAILED: ${why}`);
  process.exit(1);
}

export const text = (fallback: string) => ({ type: 'string' as const, default: fallback });

/** Waits until no workflow of these types is open and `isIdle` holds, for long enough that visibility has caught up. */
export async function awaitNoneRunning(client: DoggedClient, types: string[], isIdle = async () => true) {
  const open = `WorkflowType IN ('${types.join("', '")}') AND ExecutionStatus = 'Running'`;
  let quiet = 0;
  await patiently(async () => {
    quiet = (await isIdle()) && (await client.temporal.workflow.count(open)).count === 0 ? quiet + 1 : 0;
    return quiet > 6;
  });
}
