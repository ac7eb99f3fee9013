// Reads partitions from their leaders, with one loop for each broker, and follows them when they move.
import { messageOf } from '../../core/format/error-record';
import { pause } from '../../core/runtime/timers';
import type { Cluster, Message, TopicPartition } from './cluster';
import { type ConsumerSettings, type FetchedPartition, fetchFrom } from './fetch';
import { readRecords } from './record-batches';
import { hasType, isRefusal } from './refusals';

/** Why a partition gives no records. */
export interface FetchProblem {
  reason: 'no-leader' | 'fetch-failing' | 'unreadable-batch';
  detail: string;
}

/** Takes one partition's records. */
export interface Reader extends TopicPartition {
  /** If there is no room for more, gives a promise of when there will be. */
  take(messages: Message[], nextOffset: string): Promise<void> | undefined;
  /** Kafka has no record at `wanted`, so reading goes on from `first`. */
  outOfRange(wanted: string, first: string): void;
  /** Told of each failure, and with nothing of each fetch that works. */
  report(problem?: FetchProblem): void;
}

interface Position {
  reader: Reader;
  /** Absent for a new group, which reads from the beginning. */
  offset?: string;
  leader: number;
  /** A follower in this client's rack. */
  replica?: number;
  notBeforeMs: number;
  /** Set while the reader is full. */
  room?: Promise<void>;
}

const RETRY_AFTER_MS = 300;
const UNREADABLE_RETRY_MS = 10_000;
const LEADERS_EVERY_MS = 5000;
/** A full partition holds up its broker's next fetch this long, and is then left out so that the others go on. */
const PATIENCE_MS = 200;

export class Fetcher {
  private readonly positions: Position[] = [];
  private readonly loops = new Set<number>();
  private readonly stopping = new AbortController();
  private leadersAreStale = new AbortController();

  constructor(
    private readonly cluster: Cluster,
    private readonly settings: ConsumerSettings,
    private readonly fail: (error: unknown) => void,
  ) {
    this.followLeaders().catch(fail);
  }

  add(reader: Reader, offset?: string): void {
    this.positions.push({ reader, offset, leader: -1, notBeforeMs: 0 });
    this.leadersAreStale.abort();
  }

  /** No reader is given anything after this. */
  stop(): void {
    this.stopping.abort();
    this.leadersAreStale.abort();
  }

  private get stopped(): boolean {
    return this.stopping.signal.aborted;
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
      if (topics)
        position.leader = topics.get(topic)?.find(({ partitionId }) => partitionId === partition)?.leader ?? -1;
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
      await this.startAtFirst(positions.filter(({ offset }) => offset === undefined));
      const wanted = positions.flatMap((position) => {
        const { reader, offset } = position;
        return offset === undefined ? [] : { topic: reader.topic, partition: reader.partition, offset, position };
      });
      if (wanted.length === 0) return;
      const fetched = await this.cluster.onNode(nodeId, 'fetch', (broker) => fetchFrom(broker, wanted, this.settings));
      for (const { topic, partition, offset, position } of wanted) {
        const answer = fetched.find((each) => each.topic === topic && each.partition === partition);
        if (answer) await this.accept(position, offset, answer);
      }
    } catch (error) {
      for (const position of positions) this.fetchFailed(position, error);
      return;
    }
    const rooms = positions.flatMap(({ room }) => room ?? []);
    if (rooms.length > 0) await withinPatience(Promise.all(rooms));
  }

  private async accept(position: Position, askedOffset: string, fetched: FetchedPartition): Promise<void> {
    const { error, bytes, aborted, preferredReplica } = fetched;
    if (hasType(error, /OFFSET_OUT_OF_RANGE/) && position.replica === undefined) return this.startAtFirst([position]);
    if (error) return this.fetchFailed(position, error);
    const { messages, nextOffset, unreadable } = await readRecords(bytes, askedOffset, aborted);
    // While a leader moves, two brokers may both answer for one offset. Only the first answer counts.
    if (this.stopped || position.offset !== askedOffset) return;
    if (nextOffset !== askedOffset) this.advance(position, messages, nextOffset);
    if (preferredReplica >= 0) this.startLoop((position.replica = preferredReplica));
    if (unreadable === undefined) return position.reader.report();
    const detail = `the record batch at offset ${nextOffset} cannot be read: ${messageOf(unreadable)}`;
    position.reader.report({ reason: 'unreadable-batch', detail });
    position.notBeforeMs = Date.now() + UNREADABLE_RETRY_MS;
  }

  private advance(position: Position, messages: Message[], nextOffset: string): void {
    position.offset = nextOffset;
    position.room = position.reader.take(messages, nextOffset)?.then(() => (position.room = undefined));
  }

  /** These have one leader. */
  private async startAtFirst(positions: Position[]): Promise<void> {
    if (!positions[0]) return;
    const wanted = positions.map(({ offset }) => offset);
    const firsts = await this.cluster.offsetsOn(
      positions[0].leader,
      positions.map(({ reader: { topic, partition } }) => ({ topic, partition })),
      'first',
    );
    positions.forEach((position, index) => {
      const [first, asked] = [firsts[index], wanted[index]];
      if (this.stopped || position.offset !== asked) return;
      if (typeof first !== 'string') return this.fetchFailed(position, first);
      if (asked !== undefined) position.reader.outOfRange(asked, first);
      this.advance(position, [], first);
    });
  }

  private fetchFailed(position: Position, error: unknown): void {
    if (isRefusal(error) && !this.stopped) this.fail(error);
    if (position.leader >= 0) this.failed(position, { reason: 'fetch-failing', detail: messageOf(error) });
  }

  private failed(position: Position, problem: FetchProblem): void {
    if (this.stopped) return;
    position.replica = undefined;
    position.notBeforeMs = Date.now() + RETRY_AFTER_MS;
    position.reader.report(problem);
    this.leadersAreStale.abort();
  }
}

async function withinPatience(awaited: Promise<unknown>): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  await Promise.race([awaited, new Promise((resolve) => (timer = setTimeout(resolve, PATIENCE_MS)))]);
  clearTimeout(timer);
}
