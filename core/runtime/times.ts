// Time limits that are no option. The project's own tests change them, to outlast a stall or to notice a kill sooner.
import { HEARTBEAT_TIMEOUT_MS } from '../format/worker-facts';

const TIMES = {
  heartbeatTimeoutMs: HEARTBEAT_TIMEOUT_MS,
  /** How long `connect` waits for Temporal. */
  connectTimeoutMs: 4000,
  /** How long any other call waits for it. */
  callTimeoutMs: 10_000,
  /** How long the outbox's relay waits for PostgreSQL to connect, or to answer a statement. */
  databaseTimeoutMs: 10_000,
  /** How long a durable route waits for a run's first attempt before it answers 202. */
  firstAttemptWithinMs: 10_000,
};

export function timeOf(name: keyof typeof TIMES): number {
  const changed = JSON.parse(process.env.DOGGED_TEST_TIMES ?? '{}') as Partial<typeof TIMES>;
  return changed[name] ?? TIMES[name];
}
