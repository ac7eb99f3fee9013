// Which log a partition's offsets belong to. After a truncation, other records have the same offsets.

/** In a commit's metadata: the topic's id, and the leader epoch of the records before the commit, with its first offset. */
export interface StoredMarks {
  topicId?: string;
  epoch?: [number, string];
}

export interface EpochStart {
  epoch: number;
  offset: bigint;
}

/** The latest leader epoch that the log has, up to the one that was asked about, and the offset after its last record. */
export interface EpochEnd {
  epoch: number;
  endOffset: bigint;
}

const EPOCHS_KEPT = 16;

export class LogMarks {
  topicId?: string;
  /** Oldest first. */
  private starts: EpochStart[];

  constructor({ topicId, epoch }: StoredMarks = {}) {
    this.topicId = topicId;
    this.starts = epoch ? [{ epoch: epoch[0], offset: BigInt(epoch[1]) }] : [];
  }

  /** -1 where no record has shown one. */
  get latestEpoch(): number {
    return this.starts.at(-1)?.epoch ?? -1;
  }

  note(start: EpochStart): void {
    if (start.epoch !== this.starts.at(-1)?.epoch) this.starts = [...this.starts, start].slice(-EPOCHS_KEPT);
  }

  /** Reading has jumped ahead, over records whose epochs nobody has seen. */
  forgetEpochs(): void {
    this.starts = [];
  }

  epochBefore(offset: bigint): EpochStart | undefined {
    return this.starts.findLast((start) => start.offset < offset);
  }

  /** The first offset at which the leader's log may differ from what was read, if that is before `offset`. */
  divergence(offset: bigint, { epoch, endOffset }: EpochEnd): bigint | undefined {
    const firstUnknownToLeader = this.starts.find((start) => start.epoch > epoch)?.offset ?? endOffset;
    const at = firstUnknownToLeader < endOffset ? firstUnknownToLeader : endOffset;
    return at < offset ? at : undefined;
  }

  beside(offset: bigint): StoredMarks {
    const start = this.epochBefore(offset);
    return { topicId: this.topicId, epoch: start && [start.epoch, String(start.offset)] };
  }
}
