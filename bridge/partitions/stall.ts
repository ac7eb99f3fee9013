// Whether a partition has stopped moving, and why.
import { formatMs } from '../../core/policy/duration';
import type { FetchProblem } from '../kafka/fetcher';
import type { Dispatcher } from './dispatcher';
import type { Partition } from './partition';

/**
 * A partition of this bridge's that is not moving.
 *
 * @example
 * for (const { topic, partition, detail } of bridge.stalls()) console.warn(topic, partition, detail);
 */
export interface Stall {
  topic: string;
  partition: number;
  reason:
    | FetchProblem['reason']
    | 'not-in-group'
    | 'commit-failing'
    | 'temporal-failing'
    | 'decode-failing'
    | 'breaker-open'
    | 'slow-record';
  detail: string;
}

/**
 * Records that Kafka removed before the group had read them, since the bridge started.
 *
 * @example
 * for (const { topic, partition, records } of bridge.losses()) console.error(topic, partition, records);
 */
export interface Loss {
  topic: string;
  partition: number;
  records: number;
}

/**
 * What a bridge has met on one partition since it started.
 *
 * @example
 * for (const { partition, skipped, duplicates } of bridge.counts()) console.log(partition, skipped, duplicates);
 */
export interface PartitionCounts {
  topic: string;
  partition: number;
  /** Records that no route's `when` took. */
  skipped: number;
  /** Records that joined a run that was already there. */
  duplicates: number;
  /** Records that Kafka removed before they were read. */
  lost: number;
  /** Times that the log was found cut back, or made anew. */
  truncations: number;
  /** Fetches with a record batch that failed its checksum. */
  corruptFetches: number;
}

export type Trouble = Pick<Stall, 'reason' | 'detail'>;

/** A leader's move or a server's hiccup is over within this. */
export const STALLED_AFTER_MS = 5000;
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
  { topic: { routes }, decodeProblem }: Dispatcher,
  temporalProblem?: string,
): Trouble | undefined {
  const waitedMs = partition.headWaitedMs();
  if (waitedMs < STALLED_AFTER_MS) return undefined;
  if (temporalProblem) return { reason: 'temporal-failing', detail: temporalProblem };
  if (decodeProblem) return { reason: 'decode-failing', detail: decodeProblem };
  const breaker = routes.find(
    (route) => route.inline > 0 && route.breaker && route.breaker.state !== 'closed',
  )?.breaker;
  if (breaker) return { reason: 'breaker-open', detail: `the breaker "${breaker.settings.name}" is open` };
  if (waitedMs < SLOW_AFTER_MS + Math.max(...routes.map(({ inline, operation }) => inline * operation.timeoutMs)))
    return undefined;
  return {
    reason: 'slow-record',
    detail: `the record at offset ${partition.doneUpTo} has not finished in ${formatMs(waitedMs)}`,
  };
}
