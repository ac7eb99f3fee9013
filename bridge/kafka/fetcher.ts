// Reads partitions from their leaders, with one loop for each broker, and follows them when they move.
import { isDeepStrictEqual } from 'node:util';
import { messageOf } from '../../core/format/errors/error-record';
import { pause } from '../../core/runtime/timers';
import { placeName, type Cluster, type LogPlace, type Message, type TopicPartition } from './cluster';
import { fetchFrom, type ConsumerSettings, type FetchedPartition } from './fetch';
import { agreedOn, followsOn, isSameTopic, type Known, type Leadership, leadershipIn } from './leaders';
import { divergenceOf } from './log-identity';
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
  leadership: Leadership;
  /** The one under which the log was found to be the one that has been read. Any failure ends that. */
  checked?: Leadership;
  /** A follower in this client's rack. */
  replica?: number;
  notBeforeMs: number;
  /** Set while the reader is full. */
  room?: Promise<void>;
}

const ANSWER_WITHIN_MS = 10_000;
const RETRY_AFTER_MS = 300;
const CORRUPT_RETRY_MS = 1000;
const UNREADABLE_RETRY_MS = 10_000;
const LEADERS_EVERY_MS = 5000;
/** A stale leader that is also the broker being asked would otherwise give no records, and no error, for ever. */
const ASK_ALL_EVERY_MS = 15_000;
/** A full partition holds up its broker's next fetch this long, and is then left out so that the others go on. */
const PATIENCE_MS = 200;

export class Fetcher {
  private positions: Position[] = [];
  private readonly loops = new Set<number>();
  private readonly stopping = new AbortController();
  /** The last fetch failed, so the next is given longer: on a slow link a large one must still get through. */
  private wasSlow = false;
  private askedAllAtMs = 0;
  private leadersAreStale = new AbortController();

  constructor(
    private readonly cluster: Cluster,
    private readonly settings: ConsumerSettings,
    private readonly fail: (error: unknown) => void,
  ) {
    this.followLeaders().catch(fail);
  }

  add(reader: Reader, offset?: string): void {
    this.positions.push({ reader, offset, leadership: { leader: -1, epoch: -1 }, notBeforeMs: 0 });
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
    const topics = [...new Set(positions.map(({ reader }) => reader.topic))];
    const metadata = await this.cluster.metadata(topics).catch(() => undefined);
    const disputed = positions.filter((position) => {
      const said = metadata ? leadershipIn(metadata, position.reader) : position.leadership;
      const isBelieved = said !== undefined && followsOn(said, knownOf(position));
      if (isBelieved) this.follow(position, said);
      return !isBelieved;
    });
    if (disputed.length > 0) await this.askAll(disputed);
    else if (Date.now() > this.askedAllAtMs + ASK_ALL_EVERY_MS) {
      this.askedAllAtMs = Date.now();
      // One broker that is frozen must not hold up the next look.
      this.askAll(positions).catch(this.fail);
    }
  }

  /** Resolves to whether every broker has answered. */
  private async askAll(positions: Position[]): Promise<boolean> {
    const answers = await this.cluster.metadataOnEach([...new Set(positions.map(({ reader }) => reader.topic))]);
    if (answers.every((answer) => answer === undefined)) return false;
    for (const position of positions) {
      const agreed = agreedOn(answers, position.reader, knownOf(position));
      this.follow(position, agreed ?? { ...position.leadership, leader: -1 });
    }
    return !answers.includes(undefined);
  }

  private follow(position: Position, leadership: Leadership): void {
    if (!isDeepStrictEqual(leadership, position.leadership)) position.leadership = leadership;
    if (leadership.leader < 0) this.failed(position, { reason: 'no-leader', detail: 'it has no leader' });
    else this.startLoop(position.replica ?? leadership.leader);
  }

  private startLoop(nodeId: number): void {
    if (this.loops.has(nodeId)) return;
    this.loops.add(nodeId);
    this.readFrom(nodeId).catch(this.fail);
  }

  private async readFrom(nodeId: number): Promise<void> {
    for (let turn = 0; !this.stopped; turn++) {
      const own = this.positions.filter(({ leadership, replica }) => (replica ?? leadership.leader) === nodeId);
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
        positions.flatMap((position) => (position.checked === position.leadership ? [] : this.makeReady(position))),
      );
      const wanted = positions.flatMap((position) => {
        const { reader, offset, checked } = position;
        return offset === undefined || position.room || !checked
          ? []
          : { ...checked, topic: reader.topic, partition: reader.partition, offset, position, checked };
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
      const hasSameTopic = await this.topicsAfterFetch(nodeId, wanted, fetched);
      for (const { topic, partition, offset, topicId, position, checked } of wanted) {
        const answer = fetched.find((each) => each.topic === topic && each.partition === partition);
        if (!hasSameTopic(topic, topicId)) this.fetchFailed(position, new Error('its topic was deleted or made anew'));
        else if (answer) await this.accept(position, offset, checked, answer);
      }
    } catch (error) {
      this.wasSlow = true;
      for (const position of positions) this.fetchFailed(position, error);
      return;
    }
    const rooms = positions.flatMap(({ room }) => room ?? []);
    if (rooms.length > 0) await withinPatience(Promise.all(rooms));
  }

  /**
   * A fetch names its topic only by name. An id is never used twice, so a topic that has the same one after the fetch as
   * before it is the one that was fetched, however long this process stood still in between.
   */
  private async topicsAfterFetch(
    nodeId: number,
    wanted: (TopicPartition & Known)[],
    fetched: FetchedPartition[],
  ): Promise<(topic: string, topicId?: string) => boolean> {
    const withIds = new Set(wanted.flatMap(({ topic, topicId }) => (topicId === undefined ? [] : topic)));
    const topics = new Set(
      fetched.flatMap(({ topic, bytes }) => (bytes.length > 0 && withIds.has(topic) ? topic : [])),
    );
    const now = topics.size > 0 ? (await this.cluster.metadataOn(nodeId, [...topics])).topicMetadata : [];
    return (topic, topicId) => !topics.has(topic) || now.find((each) => each.topic === topic)?.topicId === topicId;
  }

  private async accept(
    position: Position,
    askedOffset: string,
    askedUnder: Leadership,
    fetched: FetchedPartition,
  ): Promise<void> {
    const { error, bytes, logEnd, aborted, preferredReplica } = fetched;
    if (hasType(error, /OFFSET_OUT_OF_RANGE/) && position.replica === undefined)
      return this.outOfRange(position, askedOffset, askedUnder);
    if (error) return this.fetchFailed(position, error);
    const { messages, nextOffset, epochs, unreadable } = await readRecords(bytes, askedOffset, aborted);
    if (!this.isStillAt(position, askedOffset)) return;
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
    position.notBeforeMs = Date.now() + (isCorrupt ? CORRUPT_RETRY_MS : UNREADABLE_RETRY_MS);
  }

  private advance(position: Position, messages: Message[], nextOffset: string, logEnd = nextOffset): void {
    position.offset = nextOffset;
    position.room = position.reader.take(messages, nextOffset, logEnd)?.then(() => {
      position.room = undefined;
    });
  }

  private offsetAt(
    { leadership: { leader }, reader: { topic, partition } }: Position,
    which: LogPlace,
  ): Promise<string> {
    return this.cluster.offsetOf({ topic, partition, leader }, which);
  }

  /** Finds where it begins, or that its log is the same. One that fails holds up no other. */
  private async makeReady(position: Position): Promise<void> {
    try {
      const { leadership } = position;
      await this.rewindIfLogChanged(position, leadership);
      const first = position.offset === undefined ? await this.offsetAt(position, position.reader.begins) : undefined;
      if (first !== undefined && this.isStillAt(position, undefined)) this.advance(position, [], first);
      position.checked = leadership;
    } catch (error) {
      this.fetchFailed(position, error);
    }
  }

  private async rewindIfLogChanged(position: Position, leadership: Leadership): Promise<void> {
    const { reader, offset } = position;
    const marks = reader.marks();
    if (offset === undefined || marks.topicId === undefined) marks.topicId = leadership.topicId;
    if (offset === undefined) return;
    const place = { topic: reader.topic, partition: reader.partition };
    const divergence = await divergenceOf(this.cluster, place, leadership, { marks, offset });
    if (divergence === undefined) return;
    await this.confirm(position, leadership);
    this.rewind(position, offset, divergence, leadership.topicId);
  }

  /** Before records are read again, or given up for lost, on this leader's word. */
  private async confirm(position: Position, leadership: Leadership): Promise<void> {
    if (!(await this.askAll([position])))
      throw new Error('its log seems to have changed, and some broker has yet to confirm its leader');
    if (position.leadership !== leadership) throw new Error(`broker ${leadership.leader} is no longer its leader`);
  }

  private rewind(position: Position, from: string, to: string, topicId: string | undefined): void {
    if (!this.isStillAt(position, from)) return;
    position.offset = to;
    position.room = position.reader.rewind(from, to, topicId).then(() => {
      position.room = undefined;
    });
  }

  private async outOfRange(position: Position, wanted: string, leadership: Leadership): Promise<void> {
    await this.rewindIfLogChanged(position, leadership);
    const first = await this.offsetAt(position, 'first');
    await this.confirm(position, leadership);
    if (position.room || !this.isStillAt(position, wanted)) return;
    // It ends before that, and nothing says where it changed.
    if (BigInt(first) <= BigInt(wanted)) return this.rewind(position, wanted, first, position.reader.marks().topicId);
    position.reader.removed(wanted, first);
    position.reader.marks().forgetEpochs();
    this.advance(position, [], first);
  }

  private fetchFailed(position: Position, error: unknown): void {
    if (isRefusal(error) && !this.stopped) this.fail(error);
    if (position.leadership.leader >= 0) this.failed(position, { reason: 'fetch-failing', detail: messageOf(error) });
  }

  private failed(position: Position, problem: FetchProblem): void {
    if (this.stopped) return;
    position.replica = undefined;
    position.checked = undefined;
    position.notBeforeMs = Date.now() + RETRY_AFTER_MS;
    position.reader.report(problem);
    this.leadersAreStale.abort();
  }
}

/** The records that have been read, or their commit, may know of a later leader than any broker has told of. */
function knownOf({ leadership, reader }: Position): Known {
  const marks = reader.marks();
  const topicId = leadership.topicId ?? marks.topicId;
  return { topicId, epoch: Math.max(leadership.epoch, isSameTopic(leadership, marks) ? marks.latestEpoch : -1) };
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
