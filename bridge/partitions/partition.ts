import type { Message } from '../kafka/cluster';
import type { Place } from '../records/kafka-record';
import type { CommitMetadata } from './commit-metadata';

const LEAST_ROOM = 2000;
/** Enough to work on during the next fetch. Each one more is copied by every collection of garbage. */
const LEAST_QUEUE = 500;
/** Each stretch of inline attempts costs a commit, and after a crash all of it is in doubt. It lasts about this long. */
const STRETCH_MS = 500;
/** A quick route would stand still for a commit after every fetch, so its stretch may reach this far past what is fetched. */
const MOST_UNFETCHED = 8000;
const MOST_BYTES = 4 * 1024 * 1024;
const MOST_BLOCKED_KEYS = 100_000;

function sizeOf({ key, value }: Message): number {
  return (key?.length ?? 0) + (value?.length ?? 0);
}

/** One partition's records, from their fetch until they are done or durable. They finish in any order. */
export class Partition {
  /** Later records of the keys that have one under way. */
  readonly queuedBehind = new Map<string, Message[]>();
  /** By offset: records that an earlier owner has made durable in a batch. */
  readonly inBatches = new Map<string, { id: string; tag?: string }>();
  /** Records that are gathered for a batch, and finish only when that is durable. */
  private readonly postponed = new Set<Message>();
  /** Deliveries that have begun and not returned. */
  underWay = 0;
  private queuedSinceMs = 0;
  private lastTaken = '-1';
  /** Records that the broker had beyond the last fetch, up to `MOST_UNFETCHED`. */
  private unfetched = 0;
  /** Newest first, so that taking one frees it. */
  private queued: Message[] = [];
  /** In the order taken, which is the order of their offsets. */
  private readonly unfinished = new Set<Message>();
  private bytes = 0;
  private onRoom?: () => void;
  private room?: Promise<void>;
  private readonly mostRecords: number;
  private readonly mostQueued: number;
  private stretch = { records: 0, sinceMs: 0 };
  private head = { offset: '', sinceMs: 0 };

  constructor(
    readonly place: Place,
    readonly metadata: CommitMetadata,
    private readonly concurrency: number,
    private nextOffset?: string,
    batchSize = 0,
  ) {
    this.mostRecords = Math.max(LEAST_ROOM, 2 * concurrency, 3 * batchSize);
    this.mostQueued = Math.max(LEAST_QUEUE, 2 * concurrency, batchSize);
  }

  /** Every record before this offset is finished. */
  get doneUpTo(): string | undefined {
    return (this.unfinished.values().next().value ?? this.queued.at(-1))?.offset ?? this.nextOffset;
  }

  get isIdle(): boolean {
    return this.queued.length + this.unfinished.size === 0;
  }

  /** Some record is being delivered, or waits for its batch to be durable. */
  get isAtWork(): boolean {
    return this.underWay + this.postponed.size > 0;
  }

  get hasQueued(): boolean {
    return this.queued.length > 0;
  }

  /** The offset after the last record taken. */
  get takenUpTo(): string {
    return String(BigInt(this.lastTaken) + 1n);
  }

  /** The offset up to which inline attempts may begin next. A quick route gets long stretches, and a slow one short. */
  nextStretch(): string {
    const { records, sinceMs } = this.stretch;
    const wanted = Date.now() - sinceMs < STRETCH_MS ? Math.min(records * 4, 2 ** 20) : Math.ceil(records / 2);
    this.stretch = { records: Math.max(wanted, this.concurrency), sinceMs: Date.now() };
    const queuedEnd = this.queued.at(-1 - this.stretch.records)?.offset;
    if (queuedEnd !== undefined) return queuedEnd;
    const beyond = Math.min(this.stretch.records - this.queued.length, this.unfetched);
    return String(BigInt(this.nextOffset ?? 0) + BigInt(beyond));
  }

  /** Its time runs from here. If the wait for its commit counted, a slow broker would pass for a slow route. */
  beginStretch(): void {
    this.stretch.sinceMs = Date.now();
  }

  /** How long the first unfinished record has been the first, as far as calls of this have seen. */
  headWaitedMs(): number {
    const offset = this.unfinished.values().next().value?.offset ?? this.queued.at(-1)?.offset ?? '';
    if (offset === '' || offset !== this.head.offset) this.head = { offset, sinceMs: Date.now() };
    return Date.now() - this.head.sinceMs;
  }

  /** If the partition is now full, gives a promise of when it has room again. */
  add(messages: Message[], nextOffset: string, logEnd = nextOffset): Promise<void> | undefined {
    if (this.queued.length === 0) this.queuedSinceMs = Date.now();
    this.queued = messages.toReversed().concat(this.queued);
    for (const message of messages) this.bytes += sizeOf(message);
    this.nextOffset = nextOffset;
    this.unfetched = Math.min(Math.max(0, Number(BigInt(logEnd) - BigInt(nextOffset))), MOST_UNFETCHED);
    if (!this.isFull()) return undefined;
    this.room ??= new Promise((resolve) => {
      this.onRoom = resolve;
    });
    return this.room;
  }

  take(): Message | undefined {
    const message = this.queued.pop();
    if (!message) return undefined;
    this.unfinished.add(message);
    this.lastTaken = message.offset;
    return message;
  }

  /** How long until a list of `size` should be taken: at once if there are so many, and never if there are none. */
  untilListMs({ size, waitMs }: { size: number; waitMs: number }): number {
    if (this.queued.length === 0) return Infinity;
    return this.queued.length >= size || this.isFull() ? 0 : this.queuedSinceMs + waitMs - Date.now();
  }

  takeList(size: number, mostBytes: number): Message[] {
    const messages: Message[] = [];
    let bytes = 0;
    for (let next = this.queued.at(-1); next && messages.length < size; next = this.queued.at(-1)) {
      bytes += sizeOf(next);
      if (bytes > mostBytes && messages.length > 0) break;
      this.take();
      messages.push(next);
    }
    return messages;
  }

  postpone(message: Message): void {
    this.postponed.add(message);
  }

  finishPostponed(message: Message): void {
    this.postponed.delete(message);
    this.finish(message);
  }

  finish(message: Message): void {
    if ((this.postponed.size > 0 && this.postponed.has(message)) || !this.unfinished.delete(message)) return;
    this.bytes -= sizeOf(message);
    this.offerRoom();
  }

  offerRoom(): void {
    if (!this.onRoom || this.isFull()) return;
    this.onRoom();
    this.onRoom = undefined;
    this.room = undefined;
  }

  /** One large record alone never fills a partition: it would hold up every record behind it while it waits. */
  private isFull(): boolean {
    const records = this.queued.length + this.unfinished.size;
    return (
      this.queued.length > this.mostQueued ||
      records > this.mostRecords ||
      (this.bytes > MOST_BYTES && records > 16) ||
      this.metadata.blockedKeys > MOST_BLOCKED_KEYS
    );
  }
}
