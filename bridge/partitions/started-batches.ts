// The batches that may hold events after a partition's committed offset. Each is named in a commit before it is
// started, so that the next owner finds it, and puts none of its events in a second one.

/** By the start of their ids: the first and the last number. */
export type StoredBatches = Record<string, [number, number]>;

export class StartedBatches {
  /** Each with the offset of its last event here. That is not known for an inherited one until it has been read. */
  private batches: { prefix: string; number: number; lastOffset?: bigint }[];
  private committed: StoredBatches;

  constructor(stored: StoredBatches = {}) {
    this.committed = stored;
    this.batches = Object.entries(stored).flatMap(([prefix, [first, last]]) =>
      Array.from({ length: last - first + 1 }, (_, index) => ({ prefix, number: first + index })),
    );
  }

  /** Those of earlier owners that have yet to be read. */
  get unread(): { prefix: string; number: number }[] {
    return this.batches.filter(({ lastOffset }) => lastOffset === undefined);
  }

  note(prefix: string, number: number, lastOffset: bigint): void {
    this.batches = this.batches.filter((batch) => batch.prefix !== prefix || batch.number !== number);
    this.batches.push({ prefix, number, lastOffset });
  }

  isStored(prefix: string, number: number): boolean {
    const [first = Infinity, last = -1] = this.committed[prefix] ?? [];
    return number >= first && number <= last;
  }

  /** What to store beside this committed offset. */
  beside(offset: bigint): StoredBatches | undefined {
    const ranges = new Map<string, [number, number]>();
    for (const { prefix, number, lastOffset = offset } of this.batches) {
      const [first, last] = ranges.get(prefix) ?? [number, number];
      if (lastOffset >= offset) ranges.set(prefix, [Math.min(first, number), Math.max(last, number)]);
    }
    return ranges.size > 0 ? Object.fromEntries(ranges) : undefined;
  }

  stored(offset: bigint, stored: StoredBatches = {}): void {
    this.committed = stored;
    this.batches = this.batches.filter(({ lastOffset = offset }) => lastOffset >= offset);
  }
}
