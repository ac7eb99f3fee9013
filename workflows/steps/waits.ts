// Waiting for a step that is not, or no longer, the workflow's own child.
import { readOutcome, type Outcome } from '../../core/format/outcome';
import type { Activities } from '../../core/format/stored/activity-contracts';
import { clip } from '../../core/format/values/limits';
import { decode } from '../../core/format/values/stored-value';
import { remote } from '../activity-proxies';

interface Place {
  taskQueue?: string;
  /** The saga that this workflow acts for, where that has timed out. */
  sagaId?: string;
}

export interface Resolved {
  outcome: Outcome;
  /** Only in stored histories: what it ran with, where a redrive had changed its input. */
  patchedInput?: unknown;
}

/** Each of these throws until its answer is there, so Temporal's retries do the waiting and history does not grow. */
export function waitingFor(id: string, { taskQueue }: Place): Activities {
  const retry = { initialInterval: '200ms', backoffCoefficient: 1.5, maximumInterval: '15s' } as const;
  return remote({ taskQueue, summary: clip(`Waiting for ${id}`, 180), retry });
}

/** Resolves once a step's dead letter is closed, to nothing if it was discarded. Cancellation ends the wait. */
export async function awaitParked(deadLetterId: string, place: Place, close: boolean): Promise<Resolved | undefined> {
  const closed = await waitingFor(deadLetterId, place)['dogged.awaitStep'](deadLetterId, close, place.sagaId);
  if (closed === 'discarded') return undefined;
  const { patchedInput, ...outcome } = closed;
  return { outcome: readOutcome(outcome), patchedInput: decode(patchedInput) };
}
