// Reads partitions from their leaders, with one loop for each broker, and follows them when they move.
import { messageOf } from '../../core/format/errors/error-record';
import { pause } from '../../core/runtime/timers';
import { placeName, type Cluster, type LogPlace, type Message, type TopicPartition } from './cluster';
import { fetchFrom, type ConsumerSettings, type FetchedPartition } from './fetch';
import type { Broker } from './kafkajs';
import { endOfEpochOn, topicIdOn } from './log-identity';
import { LogMarks } from './log-marks';
import { ChecksumError, readRecords } from './record-batches';
import { hasType, isRefusal } from './refusals';

/** Why a partition gives no records. */
export interface FetchProblem {
  reason: 'no-leader' | 'fetch-failing' | 'unreadable-batch';
  detail: string;
}

/** Takes one partition's records. */
export interface Reader extends TopicPartition {
  /** Where it begins if it has no offset. */
  readonly begins: LogPlace;
  marks(): LogMarks;
  /** If there is no room for more, gives a promise of when there will be. */
  take(messages: Message[], nextOffset: string, logEnd: string): Promise<void> | undefined;
  /** Retention has removed the records from `wanted` on, so reading goes on from `first`. */
  removed(wanted: string, first: string): void;
  /** Other records may have the offsets from `to` on by now. Resolves when it is ready to be given those. */
  rewind(from: string, to: string, topicId: string | undefined): Promise<void>;
  corrupted(detail: string): void;
  /** Told of each failure, and with nothing of each fetch that works. */
  report(problem?: FetchProblem): void;
}

interface Position {
  reader: Reader;
  /** Absent for a new group. */
  offset?: string;
  leader: number;
  /** A follower in this client's rack. */
  replica?: number;
  notBeforeMs: number;
  /** When the log was last known to be the one that has been read. Any failure or new leader ends that. */
  trustedAtMs: number;
  /** Set while the reader is full. */
  room?: Promise<void>;
}

/** No topic is made anew, and no broker comes back, between two fetches that are this close. */
const TRUSTED_FOR_MS = 1000;
const ANSWER_WITHIN_MS = 10_000;
const RETRY_AFTER_MS = 300;
const UNREADABLE_RETRY_MS = 10_000;
const LEADERS_EVERY_MS = 5000;
/** A full partition holds up its broker's next fetch this long, and is then left out so that the others go on. */
const PATIENCE_MS = 200;

export class Fetcher {
  private positions: Position[] = [];
  private readonly loops = new Set<number>();
  private readonly stopping = new AbortController();
  /** The last fetch failed, so the next is given longer: on a slow link a large one must still get through. */
  private wasSlow = false;
  private leadersAreStale = new AbortController();

  constructor(
    private readonly cluster: Cluster,
    private readonly settings: ConsumerSettings,
    private readonly fail: (error: unknown) => void,
  ) {
    this.followLeaders().catch(fail);
  }

  add(reader: Reader, offset?: string): void {
    this.positions.push({ reader, offset, leader: -1, notBeforeMs: 0, trustedAtMs: 0 });
    this.leadersAreStale.abort();
  }

  /** Its reader is given nothing after this. */
  remove(place: TopicPartition): void {
    this.positions = this.positions.filter(({ reader }) => placeName(reader) !== placeName(place));
  }

  /** No reader is given anything after this. */
  stop(): void {
    this.stopping.abort();
    this.leadersAreStale.abort();
  }

  private get stopped(): boolean {
    return this.stopping.signal.aborted;
  }

  /** While a leader moves, two brokers may both answer for one offset. Only the first answer counts. */
  private isStillAt(position: Position, offset: string | undefined): boolean {
    return !this.stopped && position.offset === offset && this.positions.includes(position);
  }

  private async followLeaders(): Promise<void> {
    await pause(LEADERS_EVERY_MS, this.leadersAreStale.signal);
    while (!this.stopped) {
      this.leadersAreStale = new AbortController();
      if (this.positions.length > 0) await this.findLeaders();
      await pause(100, this.stopping.signal);
      await pause(LEADERS_EVERY_MS, this.leadersAreStale.signal);
    }
  }

  private async findLeaders(): Promise<void> {
    const positions = [...this.positions];
    const topics = await this.cluster
      .partitionsOf([...new Set(positions.map(({ reader }) => reader.topic))])
      .catch(() => undefined);
    for (const position of positions) {
      const { topic, partition } = position.reader;
      const leader = topics
        ? (topics.get(topic)?.find(({ partitionId }) => partitionId === partition)?.leader ?? -1)
        : position.leader;
      if (leader !== position.leader) Object.assign(position, { leader, trustedAtMs: 0 });
      if (position.leader < 0) this.failed(position, { reason: 'no-leader', detail: 'it has no leader' });
      else this.startLoop(position.replica ?? position.leader);
    }
  }

  private startLoop(nodeId: number): void {
    if (this.loops.has(nodeId)) return;
    this.loops.add(nodeId);
    this.readFrom(nodeId).catch(this.fail);
  }

  private async readFrom(nodeId: number): Promise<void> {
    for (let turn = 0; !this.stopped; turn++) {
      const own = this.positions.filter(({ leader, replica }) => (replica ?? leader) === nodeId);
      if (own.length === 0) break;
      const ready = own.filter(({ room, notBeforeMs }) => !room && notBeforeMs <= Date.now());
      if (ready.length > 0) await this.fetchOnce(nodeId, [...ready.splice(turn % ready.length), ...ready]);
      else await withinPatience(Promise.race(own.flatMap(({ room }) => room ?? [])));
    }
    this.loops.delete(nodeId);
  }

  private async fetchOnce(nodeId: number, positions: Position[]): Promise<void> {
    try {
      await Promise.all(
        positions.flatMap((position) =>
          Date.now() > position.trustedAtMs + TRUSTED_FOR_MS ? this.makeReady(position) : [],
        ),
      );
      const wanted = positions.flatMap((position) => {
        const { reader, offset } = position;
        return offset === undefined || position.room || position.trustedAtMs === 0
          ? []
          : { topic: reader.topic, partition: reader.partition, offset, position };
      });
      if (wanted.length === 0) return;
      const withinMs = Math.max(ANSWER_WITHIN_MS, 2 * (this.settings.maxWaitTimeInMs ?? 0));
      const fetched = await this.cluster.onNode(
        nodeId,
        'fetch',
        (broker) => fetchFrom(broker, wanted, this.settings),
        withinMs * (1 + 2 * Number(this.wasSlow)),
      );
      this.wasSlow = false;
      for (const { topic, partition, offset, position } of wanted) {
        const answer = fetched.find((each) => each.topic === topic && each.partition === partition);
        if (answer) await this.accept(position, offset, answer);
      }
    } catch (error) {
      this.wasSlow = true;
      for (const position of positions) this.fetchFailed(position, error);
      return;
    }
    const rooms = positions.flatMap(({ room }) => room ?? []);
    if (rooms.length > 0) await withinPatience(Promise.all(rooms));
  }

  private async accept(position: Position, askedOffset: string, fetched: FetchedPartition): Promise<void> {
    const { error, bytes, logEnd, aborted, preferredReplica } = fetched;
    if (hasType(error, /OFFSET_OUT_OF_RANGE/) && position.replica === undefined)
      return this.outOfRange(position, askedOffset);
    if (error) return this.fetchFailed(position, error);
    const { messages, nextOffset, epochs, unreadable } = await readRecords(bytes, askedOffset, aborted);
    if (!this.isStillAt(position, askedOffset)) return;
    position.trustedAtMs &&= Date.now();
    for (const start of epochs) position.reader.marks().note(start);
    if (nextOffset !== askedOffset) this.advance(position, messages, nextOffset, logEnd);
    if (preferredReplica >= 0) {
      position.replica = preferredReplica;
      this.startLoop(preferredReplica);
    }
    if (unreadable === undefined) return position.reader.report();
    const detail = `the record batch at offset ${nextOffset} cannot be read: ${messageOf(unreadable)}`;
    position.reader.report({ reason: 'unreadable-batch', detail });
    const isCorrupt = unreadable instanceof ChecksumError;
    if (isCorrupt) position.reader.corrupted(detail);
    position.notBeforeMs = Date.now() + (isCorrupt ? TRUSTED_FOR_MS : UNREADABLE_RETRY_MS);
  }

  private advance(position: Position, messages: Message[], nextOffset: string, logEnd = nextOffset): void {
    position.offset = nextOffset;
    position.room = position.reader.take(messages, nextOffset, logEnd)?.then(() => {
      position.room = undefined;
    });
  }

  private offsetAt({ leader, reader: { topic, partition } }: Position, which: LogPlace): Promise<string> {
    return this.cluster.offsetOf({ topic, partition, leader }, which);
  }

  /** Finds where it begins, or that its log is the same. One that fails holds up no other. */
  private async makeReady(position: Position): Promise<void> {
    try {
      await this.rewindIfLogChanged(position);
      const first = position.offset === undefined ? await this.offsetAt(position, position.reader.begins) : undefined;
      if (first !== undefined && this.isStillAt(position, undefined)) this.advance(position, [], first);
      position.trustedAtMs = Date.now();
    } catch (error) {
      this.fetchFailed(position, error);
    }
  }

  private async rewindIfLogChanged(position: Position): Promise<void> {
    const { reader, offset, leader } = position;
    const ask = <Answer>(question: (broker: Broker) => Promise<Answer>): Promise<Answer> =>
      this.cluster.onNode(leader, 'questions', question, ANSWER_WITHIN_MS);
    const marks = reader.marks();
    const topicId = await ask((broker) => topicIdOn(broker, reader.topic));
    marks.topicId ??= topicId;
    if (offset === undefined) return;
    if (topicId !== undefined && topicId !== marks.topicId)
      return this.rewind(position, offset, await this.offsetAt(position, 'first'), topicId);
    const { epoch = -1 } = marks.epochBefore(BigInt(offset)) ?? {};
    const end = epoch < 0 ? undefined : await ask((broker) => endOfEpochOn(broker, reader, epoch));
    const divergence = end && marks.divergence(BigInt(offset), end);
    if (divergence !== undefined) this.rewind(position, offset, String(divergence), topicId);
  }

  private rewind(position: Position, from: string, to: string, topicId: string | undefined): void {
    if (!this.isStillAt(position, from)) return;
    position.offset = to;
    position.room = position.reader.rewind(from, to, topicId).then(() => {
      position.room = undefined;
    });
  }

  private async outOfRange(position: Position, wanted: string): Promise<void> {
    await this.rewindIfLogChanged(position);
    const first = await this.offsetAt(position, 'first');
    if (position.room || !this.isStillAt(position, wanted)) return;
    // It ends before that, and nothing says where it changed.
    if (BigInt(first) <= BigInt(wanted)) return this.rewind(position, wanted, first, position.reader.marks().topicId);
    position.reader.removed(wanted, first);
    position.reader.marks().forgetEpochs();
    this.advance(position, [], first);
  }

  private fetchFailed(position: Position, error: unknown): void {
    if (isRefusal(error) && !this.stopped) this.fail(error);
    if (position.leader >= 0) this.failed(position, { reason: 'fetch-failing', detail: messageOf(error) });
  }

  private failed(position: Position, problem: FetchProblem): void {
    if (this.stopped) return;
    position.replica = undefined;
    position.trustedAtMs = 0;
    position.notBeforeMs = Date.now() + RETRY_AFTER_MS;
    position.reader.report(problem);
    this.leadersAreStale.abort();
  }
}

async function withinPatience(awaited: Promise<unknown>): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  await Promise.race([
    awaited,
    new Promise((resolve) => {
      timer = setTimeout(resolve, PATIENCE_MS);
    }),
  ]);
  clearTimeout(timer);
}
