// Commits the partitions of one lease: one request at a time, and never an offset behind the last.
import { Mutex } from 'async-mutex';
import { messageOf } from '../../core/format/errors/error-record';
import { pause } from '../../core/runtime/timers';
import { Cluster, placeName, type Commit } from '../kafka/cluster';
import type { Lease } from '../kafka/group-member';
import { hasType, isRefusal } from '../kafka/refusals';
import { MetadataRoom } from './metadata-room';
import type { Partition } from './partition';
import { Lasting } from './stall';

/** A coordinator that is moving is back within this, and what is not committed would be run again. */
const LAST_COMMIT_WITHIN_MS = 10_000;

/** Kafka forgets a commit by its age, once nobody in the group reads its topic, as during a restart. */
const REFRESH_EVERY_MS = 15_000;

interface Tracked {
  partition: Partition;
  /** The last commit that Kafka took. */
  last?: Commit;
  sentAtMs: number;
}

/** What outlasts a lease. */
export interface CommitContext {
  cluster: Cluster;
  groupId: string;
  metadataRoom: MetadataRoom;
  /** By partition: the last two commits that this process has sent. */
  ownCommits: Map<string, (string | null)[]>;
  fail(error: unknown): void;
}

export class Committer {
  readonly trouble = new Lasting();
  private readonly tracked = new Map<string, Tracked>();
  private readonly committing = new Mutex();
  private next?: Promise<void>;
  private closed = false;

  constructor(
    private readonly lease: Lease,
    private readonly context: CommitContext,
  ) {}

  track(partition: Partition, last?: Commit): void {
    this.tracked.set(placeName(partition.place), { partition, last, sentAtMs: 0 });
  }

  /** Never rejects. Callers share the next commit to begin, so each is covered by one that starts after its call. */
  commit(): Promise<void> {
    this.next ??= this.committing.runExclusive(() => {
      this.next = undefined;
      return this.commitNow();
    });
    return this.next;
  }

  /** Their last commit. Nothing is committed for them afterwards, since another bridge may then have them. */
  async finish(partitions: Partition[]): Promise<void> {
    const untilMs = Math.min(Date.now() + LAST_COMMIT_WITHIN_MS, this.lease.untilMs);
    const hasChanges = (): boolean =>
      [...this.changes().keys()].some(({ partition }) => partitions.includes(partition));
    await this.commit();
    while (!this.closed && hasChanges() && Date.now() < untilMs) await pause(200).then(() => this.commit());
    for (const { place } of partitions) this.tracked.delete(placeName(place));
    await this.committing.waitForUnlock();
  }

  private changes(): Map<Tracked, Commit> {
    const changes = new Map<Tracked, Commit>();
    for (const entry of this.tracked.values()) {
      const { partition, last, sentAtMs } = entry;
      const { doneUpTo, place, metadata } = partition;
      if (doneUpTo === undefined) continue;
      const commit = {
        topic: place.topic,
        partition: place.partition,
        ...metadata.commitFor(doneUpTo, this.context.metadataRoom.blockedLength),
      };
      const isFresh =
        commit.offset === last?.offset && commit.metadata === last.metadata && Date.now() < sentAtMs + REFRESH_EVERY_MS;
      if (!isFresh && BigInt(commit.offset) >= BigInt(last?.offset ?? 0)) changes.set(entry, commit);
    }
    return changes;
  }

  private async commitNow(): Promise<void> {
    const { cluster, groupId, metadataRoom, ownCommits, fail } = this.context;
    const changes = this.changes();
    if (changes.size === 0 || this.closed) return;
    const commits = [...changes.values()];
    for (const [{ last }, commit] of changes)
      ownCommits.set(placeName(commit), [commit.metadata, last?.metadata ?? null]);
    try {
      await this.lease.commit(
        metadataRoom.isUsable ? commits : commits.map((commit) => ({ ...commit, metadata: null })),
      );
    } catch (error) {
      if (isRefusal(error)) fail(error);
      if (hasType(error, /METADATA_TOO_LARGE/)) metadataRoom.shrink();
      // The group has gone on without this member.
      this.closed ||= isRefusal(error) || hasType(error, /UNKNOWN_MEMBER_ID/);
      return this.trouble.report({
        reason: 'commit-failing',
        detail: `its offset cannot be committed: ${messageOf(error)}`,
      });
    }
    this.trouble.report();
    for (const [entry, commit] of changes) {
      Object.assign(entry, { last: commit, sentAtMs: Date.now() });
      entry.partition.metadata.committed(commit);
    }
    await metadataRoom.checkIsKept(() => cluster.committed(groupId, commits.slice(0, 1)));
  }
}
