// What one partition has handed to Temporal, as far as its next owner must know. It travels in the commit's metadata.
import { hash } from 'node:crypto';
import { FORMAT } from '../../core/format/stored/run';
import { BridgeError } from '../errors';
import { LogMarks, type StoredMarks } from '../kafka/log-marks';
import { CrashCount, type StoredCrashes } from './crash-count';
import { StartedBatches, type StoredBatches } from './started-batches';
import { WriteAheadOffset } from './write-ahead-offset';

/** Stored in Kafka, under the same rule as the shapes that Temporal stores. */
interface Metadata extends StoredCrashes, StoredMarks {
  dogged: number;
  /** An event from the committed offset up to here may be a workflow already. */
  until?: string;
  /** One up to here may have had an inline attempt. */
  begun?: string;
  /** None of those began before then. */
  begunAtMs?: number;
  /** For each blocked key, the last run started before the committed offset. */
  blocked?: Record<string, string>;
  batches?: StoredBatches;
  /** When a route with `from: 'latest'` began. A partition or topic that is made later is read from then. */
  sinceMs?: number;
  /** Where a replay ends. */
  end?: string;
}

interface Blocked {
  runs: { offset: bigint; id: string }[];
  checkAtMs: number;
  checks: number;
}

/** A broker takes 4,096 characters by default. The rest is room for the other fields. */
export const BLOCKED_LENGTH = 3400;
const RESTORED = -1n;

export function keyTagOf(key: Buffer): string {
  return hash('sha256', key, 'base64url').slice(0, 12);
}

export function readMetadata(text: string | null): Metadata | undefined {
  if (!text?.startsWith('{"dogged":')) return undefined;
  const metadata = JSON.parse(text) as Metadata;
  if (metadata.dogged > FORMAT)
    throw new BridgeError(
      `this group's offsets are in format ${metadata.dogged}, from a newer Dogged; upgrade this bridge`,
    );
  return metadata;
}

export class CommitMetadata {
  private readonly blocked = new Map<string, Blocked>();
  /** Such an event is looked up before it runs inline. */
  readonly workflows: WriteAheadOffset;
  /** Such an event is in doubt if it fails, since an attempt that nobody recorded may have acted. */
  readonly attempts: WriteAheadOffset;
  readonly crashes: CrashCount;
  readonly batches: StartedBatches;
  readonly marks: LogMarks;
  sinceMs?: number;
  end?: string;
  private storedAlone: StoredCrashes['alone'];

  /** `isOwn`: this process wrote it, and has only lost its place in the group since, which is no crash. */
  constructor(metadata: string | null = null, isOwn = false) {
    const {
      until,
      begun,
      begunAtMs,
      blocked = {},
      batches,
      crashes = 0,
      alone,
      sinceMs,
      end,
      ...marks
    } = readMetadata(metadata) ?? {};
    [this.marks, this.sinceMs, this.end] = [new LogMarks(marks), sinceMs, end];
    this.batches = new StartedBatches(batches);
    this.crashes = new CrashCount({
      crashes: isOwn ? Math.max(0, crashes - 1) : crashes,
      alone: isOwn ? undefined : alone,
    });
    this.workflows = new WriteAheadOffset(until);
    this.attempts = new WriteAheadOffset(begun, begunAtMs);
    for (const [tag, id] of Object.entries(blocked)) this.restore(tag, id);
  }

  get blockedKeys(): number {
    return this.blocked.size;
  }

  /** For a log that has changed. What was known of its offsets is void, but the runs that block keys are still there. */
  forAnotherLog(topicId: string | undefined): CommitMetadata {
    const next = new CommitMetadata(JSON.stringify({ dogged: FORMAT, topicId, sinceMs: this.sinceMs, end: this.end }));
    for (const [tag, { runs }] of this.blocked) for (const { id } of runs.slice(-1)) next.restore(tag, id);
    return next;
  }

  /** Whether Kafka has the note that this event is about to run alone. */
  hasStoredAlone(offset: string): boolean {
    return (this.storedAlone?.[offset] ?? 0) > this.crashes.blameFor(offset);
  }

  /** The partition is being given up in good order, and nothing from `takenUpTo` on was begun. */
  letGo(takenUpTo: string): void {
    this.attempts.retreatTo(takenUpTo);
    this.crashes.noteCleanStop();
  }

  /** The run that this key's next event must follow. */
  lastRunOf(tag: string): string | undefined {
    return this.blocked.get(tag)?.runs.at(-1)?.id;
  }

  block(tag: string, offset: bigint, id: string): void {
    const runs = this.blocked.get(tag)?.runs ?? [];
    runs.push({ offset, id });
    this.blocked.set(tag, { runs, checkAtMs: 0, checks: 0 });
  }

  /** For a run whose record is before the commit. */
  restore(tag: string, id: string): void {
    this.blocked.set(tag, { runs: [{ offset: RESTORED, id }], checkAtMs: 0, checks: 0 });
  }

  /** Each run waits for the one before it, so the last one's end frees the key. */
  ended(tag: string, id: string): void {
    if (this.lastRunOf(tag) === id) this.blocked.delete(tag);
  }

  /** The blocking runs to ask about now: new ones soon, old ones less often. */
  due(nowMs: number, most: number): { tag: string; id: string }[] {
    const due = [...this.blocked]
      .filter(([, { checkAtMs }]) => checkAtMs <= nowMs)
      .sort(([, a], [, b]) => a.checkAtMs - b.checkAtMs);
    return due.slice(0, most).flatMap(([tag, blocked]) => {
      blocked.checkAtMs = nowMs + Math.min(100 * 2 ** blocked.checks++, 3000);
      return blocked.runs.slice(-1).map(({ id }) => ({ tag, id }));
    });
  }

  /**
   * The commit for a partition that is done up to `done`. If the blocked keys before it do not all fit, the offset
   * stays behind the first that does not, so that the next owner meets that event again and finds its run.
   */
  commitFor(done: string, blockedLength = BLOCKED_LENGTH): { offset: string; metadata: string | null } {
    let offset = BigInt(done);
    const passed = [...this.blocked].flatMap(([tag, { runs }]) =>
      runs.filter((run) => run.offset < offset).map((run) => ({ tag, ...run })),
    );
    const blocked = new Map<string, string>();
    const lengthOf = (tag: string, id: string | undefined): number =>
      id === undefined ? 0 : Buffer.byteLength(JSON.stringify([tag, id])) - 1;
    let length = 0;
    for (const run of passed.sort((a, b) => Number(a.offset - b.offset))) {
      length += lengthOf(run.tag, run.id) - lengthOf(run.tag, blocked.get(run.tag));
      if (length > blockedLength && run.offset !== RESTORED) {
        offset = run.offset;
        break;
      }
      // One that an earlier commit has passed goes only if the broker's limit has been lowered since.
      if (length <= blockedLength || blockedLength === BLOCKED_LENGTH) blocked.set(run.tag, run.id);
    }
    const metadata: Metadata = {
      dogged: FORMAT,
      until: this.workflows.beside(offset),
      begun: this.attempts.beside(offset),
      batches: this.batches.beside(offset),
      sinceMs: this.sinceMs,
      end: this.end,
      ...this.marks.beside(offset),
    };
    if (metadata.begun) {
      metadata.begunAtMs = this.attempts.sinceMsAt(offset);
      Object.assign(metadata, this.crashes.beside(offset, this.attempts.inheritedFor(String(offset))));
    }
    if (blocked.size > 0) metadata.blocked = Object.fromEntries(blocked);
    return {
      offset: String(offset),
      metadata: JSON.stringify(metadata),
    };
  }

  committed({ offset, metadata }: { offset: string; metadata: string | null }): void {
    const { until, begun, alone, batches } = readMetadata(metadata) ?? {};
    this.storedAlone = alone;
    const at = BigInt(offset);
    this.workflows.stored(at, until);
    this.attempts.stored(at, begun);
    this.batches.stored(at, batches);
    for (const { runs } of this.blocked.values()) {
      const last = runs.findLastIndex((run) => run.offset < at);
      const id = runs[last]?.id;
      if (id !== undefined) runs.splice(0, last + 1, { offset: RESTORED, id });
    }
  }
}
