// A change to many dead letters. Stored by Temporal, under the same rule as run.ts.
import { clip } from '../values/limits';
import { type ActionRequest, type AuditEntry, type Change, type LeftAlone, UNPATCHED } from './dead-letter';
import { FORMAT } from './run';

export interface SelectedEvent {
  index: number;
  seenRedrives?: number;
  /** Only where the change waits for approval. */
  version?: string;
  change?: Change;
  /** As an item's. */
  line?: number;
}

/** What has become of some dead letters. */
export type Tally = Pick<BulkProgress, 'succeeded' | 'unpatched' | 'failed' | 'skipped' | 'problems' | 'moreProblems'>;

export interface SharedReply extends Tally {
  /** Events that have been given workflows of their own, and are to be asked there. */
  handedBack?: BulkItem[];
  /** Of those skipped. */
  leftAlone?: LeftAloneCounts;
}

export interface BulkItem {
  id: string;
  seenRedrives: number;
  /** Of a dead letter with a workflow of its own, which may have closed and been parked anew since. */
  version?: string;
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
  key?: string;
  result: 'succeeded' | 'unpatched' | 'failed' | 'skipped';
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
  /** `reconcile` found that they had already happened, so they are resolved without the patch. Absent where there were none. */
  unpatched?: number;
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
  /** Only a single change that has waited for approval is a `'resolve'`. */
  action: 'redrive' | 'discard' | 'resolve';
  /** `'proposed'`: it waits for approval. `'stopped'`: the first ones all failed again. */
  state: 'proposed' | 'running' | 'done' | 'cancelled' | 'stopped';
  /** The second person, once one has approved it. */
  approvedBy?: string;
  /** Set while no worker is there to carry it out. The counts may then be behind. */
  waitingFor?: string;
  /** Sent, with no outcome yet. */
  running: number;
  /** The first 50 that failed or were refused, and the first 200 that are `unpatched`. A key is cut to 200 characters. */
  problems: { id: string; key?: string; message: string; unpatched?: true }[];
  /** How many more there were. */
  moreProblems?: number;
}

/** What a bulk change was asked for. */
export interface BulkScope {
  /** Those that its entries are of. */
  operations: string[];
  /** The filter that found them, with each field as text. Absent where it was given the entries themselves. */
  filter?: Record<string, string>;
  /** Its patch was a function, so each item has its own change. */
  hasTransform?: true;
}

/** The argument of a bulk workflow, and what it carries over a continue-as-new. */
export interface Bulk {
  dogged: typeof FORMAT;
  request: Omit<ActionRequest, 'seenRedrives' | 'version' | 'bulkId'>;
  /** ISO 8601. */
  startedAt?: string;
  scope?: BulkScope;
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

const MOST_PROBLEMS = 50;
/** These have left the lists, so more of them are named. */
const MOST_UNPATCHED = 200;

export function shownKey(key: string): string {
  return clip(key, 200);
}

export function resultOfSuccess(entry?: AuditEntry): 'succeeded' | 'unpatched' {
  return entry?.unpatched ? 'unpatched' : 'succeeded';
}

export function endedIn({ succeeded, unpatched = 0, failed, skipped }: Omit<Tally, 'problems'>): number {
  return succeeded + unpatched + failed + skipped;
}

function addProblem(tally: Tally, problem: Tally['problems'][number]): void {
  const alike = tally.problems.filter(({ unpatched }) => unpatched === problem.unpatched);
  if (alike.length < (problem.unpatched ? MOST_UNPATCHED : MOST_PROBLEMS)) tally.problems.push(problem);
  else tally.moreProblems = (tally.moreProblems ?? 0) + 1;
}

/** `count` is how many dead letters the one reply is for. */
export function addResult(tally: Tally, { id, key, result, message }: BulkReply, count = 1): Tally {
  tally[result] = (tally[result] ?? 0) + count;
  if (result === 'unpatched') addProblem(tally, { id, key, message: UNPATCHED, unpatched: true });
  else if (message) addProblem(tally, { id, key, message });
  return tally;
}

/** Adds the second to the first. */
export function addTally(tally: Tally, more: Tally): void {
  for (const field of ['succeeded', 'unpatched', 'failed', 'skipped', 'moreProblems'] as const)
    if (more[field]) tally[field] = (tally[field] ?? 0) + more[field];
  for (const problem of more.problems) addProblem(tally, problem);
}

export function selectionId(bulkId: string, page: number): string {
  return `${bulkId}/selection/${page}`;
}

export function noReply(): SharedReply {
  return { succeeded: 0, failed: 0, skipped: 0, problems: [] };
}
