/**
 * An offset in a commit's metadata that says "this may have happened to the events before here". It is committed
 * ahead of the deed, so that it holds after a crash.
 */
export class WriteAheadOffset {
  private readonly inherited: bigint;
  private wanted: bigint;
  private committed: bigint;
  private committedNumber: number;
  /** When it was moved to each end that the committed offset has yet to pass, oldest first. */
  private moves: { end: bigint; atMs: number }[];

  /** `inheritedAtMs`: the earlier owner did nothing to those events before then. An earlier release does not say. */
  constructor(
    stored = '0',
    readonly inheritedAtMs = Date.now(),
  ) {
    this.inherited = BigInt(stored);
    this.wanted = this.inherited;
    this.committed = this.inherited;
    this.committedNumber = Number(stored);
    this.moves = [{ end: this.inherited, atMs: inheritedAtMs }];
  }

  /** Whether an earlier owner of the partition may have done it to this event. */
  inheritedFor(offset: string): boolean {
    return this.inherited > 0n && BigInt(offset) < this.inherited;
  }

  /** Whether Kafka has it past this event. */
  covers(offset: string): boolean {
    // This runs for every inline event, and a number is much quicker to read than a bigint.
    return offset.length < 16 ? Number(offset) < this.committedNumber : BigInt(offset) < this.committed;
  }

  /** Like `covers`, but if it is not past this event, the next commit will move it to `end()`. */
  extend(offset: string, end: () => string): boolean {
    if (BigInt(offset) >= this.wanted) {
      this.wanted = BigInt(end());
      this.moves.push({ end: this.wanted, atMs: Date.now() });
    }
    return this.covers(offset);
  }

  /** Takes back what this owner announced from `end` on, and never did. */
  retreatTo(end: string): void {
    if (BigInt(end) < this.wanted) this.wanted = BigInt(end) > this.inherited ? BigInt(end) : this.inherited;
  }

  /** What to store beside this committed offset. */
  beside(offset: bigint): string | undefined {
    return this.wanted > offset ? String(this.wanted) : undefined;
  }

  /** Nothing was done before then to the events from this offset on. */
  sinceMsAt(offset: bigint): number | undefined {
    return this.moves.find(({ end }) => end > offset)?.atMs;
  }

  stored(offset: bigint, value = '0'): void {
    this.moves = this.moves.filter(({ end }) => end > offset);
    this.committed = BigInt(value);
    this.committedNumber = Number(value);
  }
}
