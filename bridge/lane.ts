import type { Handovers } from './handovers';
import type { Message } from './kafka';
import type { Place } from './record';

const MOST_BYTES = 4 * 1024 * 1024;
const MOST_BLOCKED_KEYS = 100_000;

function sizeOf({ key, value }: Message): number {
  return (key?.length ?? 0) + (value?.length ?? 0);
}

/** One partition's records, from their fetch until they are done or durable. They finish in any order. */
export class Lane {
  /** Later records of the keys that have one under way. */
  readonly held = new Map<string, Message[]>();
  private lastTaken = '-1';
  /** Newest first, so that taking one frees it. */
  private queued: Message[] = [];
  /** In the order taken, which is the order of their offsets. */
  private readonly unfinished = new Set<Message>();
  private bytes = 0;
  private onRoom?: () => void;
  private room?: Promise<void>;

  constructor(
    readonly place: Place,
    readonly handovers: Handovers,
    private readonly mostRecords: number,
    private nextOffset?: string,
  ) {}

  /** Every record before this offset is finished. */
  get doneUpTo(): string | undefined {
    return (this.unfinished.values().next().value ?? this.queued.at(-1))?.offset ?? this.nextOffset;
  }

  /** The offsets after the last record taken, and after the last fetched. */
  get takenUpTo(): string {
    return String(BigInt(this.lastTaken) + 1n);
  }

  get fetchedUpTo(): string {
    return this.nextOffset ?? '0';
  }

  /** If the lane is now full, gives a promise of when it has room again. */
  add(messages: Message[], nextOffset: string): Promise<void> | undefined {
    this.queued = messages.toReversed().concat(this.queued);
    for (const message of messages) this.bytes += sizeOf(message);
    this.nextOffset = nextOffset;
    return this.isFull() ? (this.room ??= new Promise((resolve) => (this.onRoom = resolve))) : undefined;
  }

  take(): Message | undefined {
    const message = this.queued.pop();
    if (!message) return undefined;
    this.unfinished.add(message);
    this.lastTaken = message.offset;
    return message;
  }

  finish(message: Message): void {
    this.unfinished.delete(message);
    this.bytes -= sizeOf(message);
    this.offerRoom();
  }

  offerRoom({ regardless = false } = {}): void {
    if (!this.onRoom || (this.isFull() && !regardless)) return;
    this.onRoom();
    this.onRoom = this.room = undefined;
  }

  /** One large record alone never fills a lane: it would hold up every record behind it while it waits. */
  private isFull(): boolean {
    const records = this.queued.length + this.unfinished.size;
    return (
      records > this.mostRecords ||
      (this.bytes > MOST_BYTES && records > 16) ||
      this.handovers.blockedKeys > MOST_BLOCKED_KEYS
    );
  }
}
