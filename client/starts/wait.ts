// A caller's wait for a run's outcome, and what may end it sooner.
import type { PendingOutcome } from '../../core/format/outcome';
import { onlyFields, refuse } from '../../core/policy/check-settings';
import { fieldOf } from '../../core/policy/error-classes';
import { endsBefore, pause } from '../../core/runtime/timers';
import type { TemporalConnection } from '../connection/connection';
import { statusOf } from '../runs/status';

/**
 * For a wait for a run's outcome.
 *
 * @example
 * await client.execute(charge, order, { signal: AbortSignal.timeout(5000) });
 */
export interface WaitOptions {
  /**
   * Stops the caller's waiting, which then rejects with the signal's reason. The run goes on.
   *
   * @default it waits until the run ends
   */
  signal?: AbortSignal;
}

/**
 * For a wait that also ends as soon as the run is pending, so that the caller can hand its `data` on.
 *
 * @example
 * const outcome = await client.execute(charge, order, { until: 'pending' });
 */
export interface UntilPending {
  until: 'pending';
}

export type AnyWait = WaitOptions & Partial<UntilPending>;

const FIRST_LOOK_MS = 50;
const LONGEST_LOOK_MS = 1000;

export function checkWait(options: AnyWait): AnyWait {
  onlyFields("a wait's options", options, ['signal', 'until']);
  const { until } = options;
  if (until !== undefined && until !== 'pending') refuse('until', until, "'pending', or left out");
  return options;
}

/** The work is left to go on. */
export async function unlessAborted<Value>(
  signal: AbortSignal | undefined,
  work: () => Promise<Value>,
): Promise<Value> {
  if (signal === undefined) return work();
  if (typeof fieldOf(signal, 'throwIfAborted') !== 'function') refuse('signal', signal, 'an AbortSignal');
  signal.throwIfAborted();
  const working = work();
  await endsBefore(working, signal);
  signal.throwIfAborted();
  return working;
}

async function oncePending(connection: TemporalConnection, id: string, over: AbortSignal): Promise<PendingOutcome> {
  for (let waitMs = FIRST_LOOK_MS; ; waitMs = Math.min(waitMs * 1.3, LONGEST_LOOK_MS)) {
    await pause(waitMs);
    over.throwIfAborted();
    // The wait for the outcome goes on beside this one, and is the one to report a fault.
    const status = await statusOf(connection, id).catch(() => undefined);
    if (status?.state === 'pending') return { status: 'pending', data: status.pending?.data };
  }
}

/** `outcome` is given a signal that fires once nobody waits for it. */
export async function waitFor<Ended>(
  connection: TemporalConnection,
  id: string,
  { signal, until }: AnyWait,
  outcome: (signal?: AbortSignal) => Promise<Ended>,
): Promise<Ended | PendingOutcome> {
  if (!until) return unlessAborted(signal, () => outcome(signal));
  const over = new AbortController();
  try {
    return await unlessAborted(signal, () =>
      Promise.race([outcome(over.signal), oncePending(connection, id, over.signal)]),
    );
  } finally {
    over.abort();
  }
}
