/** Keeps the calls that are under way at once in this process to a limit. */
export class Slots {
  private taken = 0;
  private readonly waiting: (() => void)[] = [];

  constructor(private readonly most: number) {}

  get isFull(): boolean {
    return this.taken >= this.most;
  }

  /** Takes one, even past the limit. */
  take(): void {
    this.taken++;
  }

  /** Takes one more until the returned function is called. */
  hold(): () => void {
    this.take();
    return () => this.giveBack();
  }

  /** Gives one back until the returned function is called, which takes it again even past the limit. */
  lend(): () => void {
    this.giveBack();
    return () => this.take();
  }

  /** Resolves once it has taken one. An activity goes `first`, since Temporal's clock is already running for it. */
  async takeInTurn(first: boolean): Promise<void> {
    if (!this.isFull) return this.take();
    await new Promise<void>((resolve) => (first ? this.waiting.unshift(resolve) : this.waiting.push(resolve)));
  }

  giveBack(): void {
    this.taken--;
    const next = this.isFull ? undefined : this.waiting.shift();
    if (!next) return;
    this.take();
    next();
  }
}

/** The slot that a worker or a bridge has given to some work. */
export interface HostSlot {
  /** Keeps it taken after that work has ended, until the returned function is called. */
  hold(): () => void;
  /** Lets other work have it, until the returned function is called. */
  lend?(): () => void;
}

/** The slot that a run has of its tenant's. */
export interface TenantSlot extends Required<HostSlot> {
  /** Has the run woken when it can go on. Gives how long it is to wait if nobody does. */
  queueUp(): number;
}

/** Does `begin` for the first of the callers that overlap, and undoes it after the last. */
export function sharedAmongCallers(begin: () => () => void): () => () => void {
  let callers = 0;
  let undo: (() => void) | undefined;
  return () => {
    if (callers++ === 0) undo = begin();
    return () => {
      if (--callers === 0) undo?.();
    };
  };
}

/** Holds a slot of each while the work lasts. */
export async function withSlots<Result>(
  all: readonly Slots[],
  first: boolean,
  work: () => Promise<Result>,
): Promise<Result> {
  for (const slots of all) await slots.takeInTurn(first);
  try {
    return await work();
  } finally {
    for (const slots of all) slots.giveBack();
  }
}

const shared = new Map<string, Slots>();

/** Known by name, since a worker, a bridge and an inline caller may each have their own copy of one definition. */
export function slotsFor(owner: string, most: number): Slots {
  const name = `${most} ${owner}`;
  const slots = shared.get(name) ?? new Slots(most);
  shared.set(name, slots);
  return slots;
}
