/** Keeps one operation's attempts in this process to its `concurrency`. */
export class Slots {
  private taken = 0;
  private readonly waiting: (() => void)[] = [];

  constructor(private readonly most: number) {}

  get isFull(): boolean {
    return this.taken >= this.most;
  }

  /** An activity goes `first`, since Temporal's clock is already running for it. */
  async use<Result>(first: boolean, work: () => Promise<Result>): Promise<Result> {
    if (this.isFull)
      await new Promise<void>((resolve) => (first ? this.waiting.unshift(resolve) : this.waiting.push(resolve)));
    else this.taken++;
    try {
      return await work();
    } finally {
      const next = this.waiting.shift();
      if (next) next();
      else this.taken--;
    }
  }
}

const shared = new Map<string, Slots>();

/** A worker, a bridge and an inline caller may each have their own copy of one definition. */
export function slotsFor(operation: string, most: number): Slots {
  const name = `${most} ${operation}`;
  if (!shared.has(name)) shared.set(name, new Slots(most));
  return shared.get(name) as Slots;
}
