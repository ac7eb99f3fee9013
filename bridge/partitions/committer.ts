// Commits the partitions of one generation: one request at a time, and never an offset behind the last.
import { messageOf } from '../../core/format/error-record';
import { pause } from '../../core/runtime/timers';
import type { Commit } from '../kafka/cluster';
import type { Generation } from '../kafka/group-member';
import { hasType, isRefusal } from '../kafka/refusals';
import type { Partition } from './partition';
import { Lasting } from './stall';

/** A coordinator that is moving is back within this, and what is not committed would be run again. */
const LAST_COMMIT_WITHIN_MS = 10_000;

export class Committer {
  readonly trouble = new Lasting();
  /** By partition, with the last commit that Kafka took. */
  private readonly tracked = new Map<string, { partition: Partition; last?: Commit }>();
  private underWay: Promise<void> = Promise.resolve();
  private next?: Promise<void>;
  private closed = false;

  constructor(
    private readonly generation: Generation,
    private readonly fail: (error: unknown) => void,
  ) {}

  track(partition: Partition, last?: Commit): void {
    this.tracked.set(`${partition.place.topic}/${partition.place.partition}`, { partition, last });
  }

  /** Never rejects. Callers share the next commit to begin, so each is covered by one that starts after its call. */
  commit(): Promise<void> {
    return (this.next ??= this.underWay.then(() => {
      this.next = undefined;
      return (this.underWay = this.commitNow());
    }));
  }

  /** The last commit. */
  async finish(): Promise<void> {
    const untilMs = Math.min(Date.now() + LAST_COMMIT_WITHIN_MS, this.generation.leaseUntilMs);
    await this.commit();
    while (!this.closed && this.changes().size > 0 && Date.now() < untilMs) await pause(200).then(() => this.commit());
    this.closed = true;
    await this.underWay;
  }

  private changes(): Map<{ partition: Partition; last?: Commit }, Commit> {
    const changes = new Map<{ partition: Partition; last?: Commit }, Commit>();
    for (const entry of this.tracked.values()) {
      const { partition, last } = entry;
      const { doneUpTo, place } = partition;
      if (doneUpTo === undefined) continue;
      const commit = { topic: place.topic, partition: place.partition, ...partition.metadata.commitFor(doneUpTo) };
      const isSame = commit.offset === last?.offset && (commit.metadata ?? '') === (last.metadata ?? '');
      if (!isSame && BigInt(commit.offset) >= BigInt(last?.offset ?? 0)) changes.set(entry, commit);
    }
    return changes;
  }

  private async commitNow(): Promise<void> {
    const changes = this.changes();
    if (changes.size === 0 || this.closed) return;
    try {
      await this.generation.commit([...changes.values()]);
    } catch (error) {
      if (isRefusal(error)) this.fail(error);
      // The group has gone on without this generation.
      this.closed ||= isRefusal(error) || hasType(error, /UNKNOWN_MEMBER_ID|ILLEGAL_GENERATION/);
      return this.trouble.report({
        reason: 'commit-failing',
        detail: `its offset cannot be committed: ${messageOf(error)}`,
      });
    }
    this.trouble.report();
    for (const [entry, commit] of changes) entry.partition.metadata.committed((entry.last = commit));
  }
}
