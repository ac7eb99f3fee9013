// Whether a partition has stopped moving, and why.
import { formatMs } from '../../core/policy/duration';
import type { Dispatcher } from './dispatcher';
import type { FetchProblem } from '../kafka/fetcher';
import type { Partition } from './partition';

/** A partition of this bridge's that is not moving. */
export interface Stall {
  topic: string;
  partition: number;
  reason:
    FetchProblem['reason'] | 'commit-failing' | 'temporal-failing' | 'decode-failing' | 'breaker-open' | 'slow-record';
  detail: string;
}

/** Records that Kafka removed before the group had read them, since the bridge started. */
export interface Loss {
  topic: string;
  partition: number;
  records: number;
}

export type Trouble = Pick<Stall, 'reason' | 'detail'>;

/** A leader's move or a server's hiccup is over within this. */
const STALLED_AFTER_MS = 5000;
/** On top of the time that a record's inline attempts may take. */
const SLOW_AFTER_MS = 30_000;

/** A problem that is reported again and again until it ends. */
export class Lasting {
  private current?: Trouble & { sinceMs: number };

  readonly report = (trouble?: Trouble): void => {
    this.current = trouble && { ...trouble, sinceMs: this.current?.sinceMs ?? Date.now() };
  };

  get ifStalled(): Trouble | undefined {
    const { current } = this;
    return current && Date.now() > current.sinceMs + STALLED_AFTER_MS
      ? { reason: current.reason, detail: current.detail }
      : undefined;
  }
}

/** Why the partition's first unfinished record has been that for too long, if it has. */
export function whyHeldUp(
  partition: Partition,
  { route, decodeProblem }: Dispatcher,
  temporalProblem?: string,
): Trouble | undefined {
  const waitedMs = partition.headWaitedMs();
  if (waitedMs < STALLED_AFTER_MS) return undefined;
  const { breaker, inline, operation } = route;
  if (temporalProblem) return { reason: 'temporal-failing', detail: temporalProblem };
  if (decodeProblem) return { reason: 'decode-failing', detail: decodeProblem };
  if (inline > 0 && breaker && breaker.state !== 'closed')
    return { reason: 'breaker-open', detail: `the breaker "${breaker.settings.name}" is open` };
  if (waitedMs < SLOW_AFTER_MS + inline * operation.timeoutMs) return undefined;
  return {
    reason: 'slow-record',
    detail: `the record at offset ${partition.doneUpTo} has not finished in ${formatMs(waitedMs)}`,
  };
}
