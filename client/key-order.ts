import { secondArgument } from './history';
import type { TemporalConnection } from './connection';
import { describe, isOpen, wasCutOff } from './runs';

/** Whether the run is still open. One that was cut off while it waited its turn stands for the run that it waited for. */
export async function isStillAhead(connection: TemporalConnection, id: string): Promise<boolean> {
  const seen = new Set<string>();
  for (let next: string | undefined = id; next !== undefined && !seen.has(next);) {
    seen.add(next);
    const run = await describe(connection, next);
    if (!run || !wasCutOff(run)) return isOpen(run);
    next = (await secondArgument(connection, next, run.runId))?.after;
  }
  return false;
}
