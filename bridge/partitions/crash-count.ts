// Counts crashes in a partition's commit metadata, so that an inline event that ends the process is found and parked.

/** What the commit says, should its writer be the next to crash. */
export interface StoredCrashes {
  /** How many times in a row an owner has crashed among the events up to the commit's `begun`. */
  crashes?: number;
  /** By offset: how many of those crashes came while that event was the only one running. */
  alone?: Record<string, number>;
}

const MOST_BLAMED = 3;

export class CrashCount {
  readonly inherited: number;
  private readonly blamed: Map<string, number>;
  private runningAlone?: string;
  private stopping = false;

  constructor({ crashes = 0, alone = {} }: StoredCrashes) {
    this.inherited = crashes;
    this.blamed = new Map(Object.entries(alone));
  }

  /** Crashes that came while this event ran alone. */
  blameFor(offset: string): number {
    return this.blamed.size === 0 ? 0 : (this.blamed.get(offset) ?? 0);
  }

  /** The next commit blames this event, and with no offset, none. */
  noteAlone(offset?: string): void {
    this.runningAlone = offset;
  }

  /** This event has made its inline attempts, and the process has lived. */
  clearBlame(offset: string): void {
    this.blamed.delete(offset);
  }

  /** From here on a commit is that of an owner who has let go in good order. */
  noteCleanStop(): void {
    this.stopping = true;
  }

  /** `amongSuspects`: the commit has not passed the events that were under way at the last crash. */
  beside(offset: bigint, amongSuspects: boolean): StoredCrashes {
    const crashes = (amongSuspects ? this.inherited : 0) + (this.stopping ? 0 : 1);
    const alone = new Map([...this.blamed].filter(([blamed]) => BigInt(blamed) >= offset).slice(-MOST_BLAMED));
    if (this.runningAlone !== undefined) alone.set(this.runningAlone, this.blameFor(this.runningAlone) + 1);
    return { crashes: crashes || undefined, alone: alone.size > 0 ? Object.fromEntries(alone) : undefined };
  }
}
