// Virtual time, and the luck of one history. Both follow from its seed alone.

/** Most messages and workflow tasks are quick, and a few are very slow. */
const DELAYS_MS = [1, 2, 5, 5, 10, 20, 40, 80, 300, 900];

export const EPOCH_MS = Date.parse('2026-01-01T00:00:00Z');

export class Time {
  nowMs = EPOCH_MS;
  /** Latest first. */
  private readonly timers: { atMs: number; fire(): void }[] = [];

  constructor(private luck: number) {}

  /** From 0 to one below the count. */
  private draw(count: number): number {
    this.luck = (this.luck * 48_271 + 1) % 2_147_483_647;
    return (this.luck >>> 8) % count;
  }

  oneIn(count: number): boolean {
    return this.draw(count) === 0;
  }

  sleep(ms: number): Promise<void> {
    return new Promise((fire) => {
      const atMs = this.nowMs + Math.max(0, ms);
      this.timers.splice(this.timers.findLastIndex((other) => other.atMs > atMs) + 1, 0, { atMs, fire });
    });
  }

  /** For a message on its way, or a task that waits for a worker. */
  delay(): Promise<void> {
    return this.sleep(DELAYS_MS[this.draw(DELAYS_MS.length)]);
  }

  /** Resolves to `false` if things were still happening after so long. */
  async runOut(limitMs: number): Promise<boolean> {
    for (;;) {
      // A tick comes only once every promise that can go on has done so.
      await new Promise((resolve) => process.nextTick(resolve));
      const next = this.timers.pop();
      if (!next || next.atMs > EPOCH_MS + limitMs) return !next;
      this.nowMs = next.atMs;
      next.fire();
    }
  }
}
