// A change to many dead letters. Stored by Temporal, under the same rule as run.ts.
import type { ActionRequest, Change, LeftAlone } from './dead-letter';
import { FORMAT } from './run';

export interface SelectedEvent {
  index: number;
  seenRedrives?: number;
  change?: Change;
  /** As an item's. */
  line?: number;
}

export interface SharedReply {
  succeeded: number;
  failed: number;
  skipped: number;
  problems: { id: string; message: string }[];
  /** Events that have been given workflows of their own, and are to be asked there. */
  handedBack?: BulkItem[];
  /** Of those skipped. */
  leftAlone?: LeftAloneCounts;
}

export interface BulkItem {
  id: string;
  seenRedrives: number;
  change?: Change;
  /** The same for the entries of one Kafka key, which go one after another in the order of the selection. */
  line?: number;
  /** Where `id` is a shared dead letter's: which of its events. */
  events?: SelectedEvent[];
  /** Its redrive is under way, so if it has closed by the time it is asked, it has succeeded. */
  isUnderWay?: true;
}

export interface BulkReply {
  id: string;
  result: 'succeeded' | 'failed' | 'skipped';
  message?: string;
  leftAloneAs?: LeftAlone;
  /** From a shared dead letter, in place of `result`. */
  counts?: SharedReply;
}

/**
 * Counts of dead letters. `skipped` ones were left as they were.
 *
 * @example
 * const { succeeded, failed, skipped } = await client.deadLetters.bulk(id).result();
 */
export interface BulkResult {
  total: number;
  succeeded: number;
  failed: number;
  skipped: number;
  /** Of those skipped, how many because someone had cancelled them. Absent where there were none, as are the next three. */
  cancelled?: number;
  /** How many because a fallback had run. */
  recovered?: number;
  /** How many because they were inner calls, or steps of a workflow that had ended. */
  parentEnded?: number;
  /** How many because a call was in doubt or pending. */
  inDoubt?: number;
}

/** The count of a `BulkResult` for each cause. */
export const COUNTED_AS = {
  recovered: 'recovered',
  cancelled: 'cancelled',
  'parent-ended': 'parentEnded',
  'in-doubt': 'inDoubt',
} as const satisfies Record<LeftAlone, keyof BulkResult>;

export type LeftAloneCounts = Pick<BulkResult, (typeof COUNTED_AS)[LeftAlone]>;

/** Adds the second's counts to the first's. */
export function addLeftAlone(counts: LeftAloneCounts, more: LeftAloneCounts = {}): LeftAloneCounts {
  for (const field of Object.values(COUNTED_AS)) if (more[field]) counts[field] = (counts[field] ?? 0) + more[field];
  return counts;
}

export function oneLeftAlone(cause?: LeftAlone): LeftAloneCounts {
  return cause ? { [COUNTED_AS[cause]]: 1 } : {};
}

/**
 * @example
 * const { state, succeeded, total } = await client.deadLetters.bulk(id).progress();
 */
export interface BulkProgress extends BulkResult {
  action: 'redrive' | 'discard';
  /** `'stopped'`: the first ones all failed again. */
  state: 'running' | 'done' | 'cancelled' | 'stopped';
  /** Set while no worker is there to carry it out. The counts may then be behind. */
  waitingFor?: string;
  /** Sent, with no outcome yet. */
  running: number;
  /** The first 50 that failed or were refused. */
  problems: { id: string; message: string }[];
}

/** The argument of a bulk workflow, and what it carries over a continue-as-new. */
export interface Bulk {
  dogged: typeof FORMAT;
  request: Omit<ActionRequest, 'seenRedrives' | 'version' | 'bulkId'>;
  /** ISO 8601. */
  startedAt?: string;
  perSecond: number;
  concurrency: number;
  stopAfterFailures: number;
  queue: BulkItem[];
  /** The rest of the selection lies in selection workflows numbered from `nextPage` to `pages`. */
  nextPage: number;
  pages: number;
  inFlight: string[];
  /** How many events each shared dead letter among them has yet to answer for. */
  eventsInFlight?: Record<string, number>;
  /** For each of those: the calls that it may make at once, and whether it has answered since it was last sent some. */
  shares?: Record<string, { places: number; answered: boolean }>;
  /** The lines of what each dead letter has been sent, by the event's index. */
  linesInFlight?: Record<string, Record<number, number>>;
  /** When the rate next allows one to be sent. */
  nextAtMs?: number;
  progress: BulkProgress;
}

export const MOST_PROBLEMS = 50;

export function selectionId(bulkId: string, page: number): string {
  return `${bulkId}/selection/${page}`;
}

export function noReply(): SharedReply {
  return { succeeded: 0, failed: 0, skipped: 0, problems: [] };
}
