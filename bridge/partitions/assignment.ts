import { isStillAhead } from '../../client/runs/key-order';
import { messageOf } from '../../core/format/errors/error-record';
import { pause } from '../../core/runtime/timers';
import { readInheritedBatches } from '../batches/inherited';
import { BridgeError } from '../errors';
import { placeName, type Commit, type TopicPartition } from '../kafka/cluster';
import type { ConsumerSettings } from '../kafka/fetch';
import { Fetcher } from '../kafka/fetcher';
import type { Holder, Lease } from '../kafka/group-member';
import { isRefusal } from '../kafka/refusals';
import type { BridgeContext } from '../records/delivery';
import { TopicDeliverer } from '../records/topic-deliverer';
import { Topics } from '../topics';
import { CommitMetadata } from './commit-metadata';
import { Committer, type CommitContext } from './committer';
import { CrashSearch } from './crash-search';
import { WIND_DOWN_MS } from './dispatcher';
import { Partition } from './partition';
import { PartitionReader } from './partition-reader';
import { Lasting, whyHeldUp, type Stall } from './stall';
import { startsOf, type PartitionStart } from './starts';

// The partitions that the group has given this bridge. Those that stay with it go on through a rebalance.

export interface Group extends Omit<BridgeContext, 'commit' | 'crashSearch'>, CommitContext {
  clusterId: string;
  topics: Topics;
  settings: ConsumerSettings;
  /** For a replay: where each partition ends, by its name. */
  ends?: Map<string, string>;
}

const TICK_MS = 100;
/** Lines of inline attempts that end in no batch are written after this at the latest. */
const LOG_EVERY_MS = 1000;
const CHECKS_A_TICK = 16;

export class Assignment implements Holder {
  /** By name. One has no reader until its commit has been read. */
  private readonly owned = new Map<string, { place: TopicPartition; reader?: PartitionReader }>();
  private readonly deliverers = new Map<string, TopicDeliverer>();
  private readonly bridge: BridgeContext;
  private readonly fetcher: Fetcher;
  private readonly committer: Committer;
  private readonly loading = new Lasting();
  private readonly releasing = new AbortController();
  private readonly over = new AbortController();

  constructor(
    private readonly group: Group,
    private readonly lease: Lease,
  ) {
    this.fetcher = new Fetcher(group.cluster, group.settings, group.fail);
    this.committer = new Committer(lease, group);
    this.bridge = { ...group, commit: () => this.committer.commit(), crashSearch: new CrashSearch() };
    void this.everyTick(() => this.committer.commit());
    void this.everyTick(() => this.tend());
    void this.everyTick(async () => this.deliverers.forEach((deliverer) => deliverer.flushLogs()), LOG_EVERY_MS);
  }

  get places(): TopicPartition[] {
    return [...this.owned.values()].map(({ place }) => place);
  }

  private get readers(): PartitionReader[] {
    return [...this.owned.values()].flatMap(({ reader }) => reader ?? []);
  }

  follow(places: TopicPartition[], withinMs: number): void {
    const given = new Set(places.map(placeName));
    const lost = [...this.owned.values()].filter(
      ({ place, reader }) => !given.has(placeName(place)) && !reader?.isLeaving,
    );
    if (lost.length > 0) this.handOn(lost, withinMs).catch(this.group.fail);
    const added = places.filter((place) => !this.owned.has(placeName(place)));
    if (added.length > 0) this.load(added).catch(this.group.fail);
  }

  async release(withinMs: number): Promise<void> {
    const { readers } = this;
    this.releasing.abort();
    this.fetcher.stop();
    for (const reader of readers) reader.isLeaving = true;
    await Promise.all([...this.deliverers.values()].map(({ dispatcher }) => dispatcher.drain(withinMs)));
    await this.commitLast(readers);
    this.over.abort();
  }

  stalls(): Stall[] {
    const { temporal } = this.group;
    return [...this.owned.values()].flatMap(({ place: { topic, partition }, reader }) => {
      // Someone has asked for a pause, so that is no stall.
      const heldUp =
        reader && !this.isPaused(reader) ? whyHeldUp(reader.records, reader.dispatcher, temporal.text) : undefined;
      const trouble = reader
        ? (reader.reading.ifStalled ?? this.committer.trouble.ifStalled ?? heldUp)
        : this.loading.ifStalled;
      return trouble ? { topic, partition, ...trouble } : [];
    });
  }

  private isPaused({ dispatcher }: PartitionReader): boolean {
    return dispatcher.topic.routes.some(
      ({ inline, operation }) => inline > 0 && this.group.pauses.of(operation.name, Date.now()),
    );
  }

  private commitLast(readers: PartitionReader[]): Promise<void> {
    for (const { records } of readers) records.metadata.letGo(records.takenUpTo);
    return this.committer.finish(readers.map(({ records }) => records));
  }

  /** Finishes these while the others go on. Records that wait out an outage would never finish, so then all is let go. */
  private async handOn(lost: { place: TopicPartition; reader?: PartitionReader }[], withinMs: number): Promise<void> {
    const readers = lost.flatMap(({ reader }) => reader ?? []);
    for (const { place, reader } of lost) if (!reader) this.owned.delete(placeName(place));
    for (const reader of readers) {
      reader.isLeaving = true;
      this.fetcher.remove(reader);
      reader.dispatcher.partitions.splice(reader.dispatcher.partitions.indexOf(reader.records), 1);
    }
    const isWaitingOut = (reader: PartitionReader): boolean =>
      reader.records.isAtWork &&
      (this.isPaused(reader) || whyHeldUp(reader.records, reader.dispatcher, this.group.temporal.text) !== undefined);
    for (const startedMs = Date.now(); readers.some(({ records }) => records.isAtWork); await pause(20)) {
      if (this.releasing.signal.aborted) return;
      if (Date.now() < startedMs + WIND_DOWN_MS) continue;
      for (const { records } of readers) records.queuedBehind.clear();
      if (Date.now() > startedMs + withinMs || readers.some(isWaitingOut))
        return this.lease.rejoin({ lettingGo: true });
    }
    await this.commitLast(readers);
    for (const reader of readers) this.owned.delete(placeName(reader));
    if (!this.releasing.signal.aborted) this.lease.rejoin();
  }

  /** Frees the Kafka keys whose runs have ended, and starts what a lapsed lease held back. */
  private async tend(): Promise<void> {
    for (const { records, dispatcher } of this.readers) {
      await Promise.allSettled(
        records.metadata.due(Date.now(), CHECKS_A_TICK).map(async ({ tag, id }) => {
          if (!(await isStillAhead(this.group.connection, id))) records.metadata.ended(tag, id);
        }),
      );
      records.offerRoom();
      records.headWaitedMs();
      dispatcher.pump();
    }
  }

  private async everyTick(work: () => Promise<void>, everyMs = TICK_MS): Promise<void> {
    while (!this.over.signal.aborted) {
      await work();
      await pause(everyMs, this.over.signal);
    }
  }

  private async readStarts(places: TopicPartition[]): Promise<PartitionStart[]> {
    while (!this.releasing.signal.aborted) {
      try {
        const starts = await startsOf(this.group, places);
        this.loading.report();
        return starts;
      } catch (cause) {
        const detail = `Cannot read the offsets of ${this.group.groupId}: ${messageOf(cause)}`;
        if (isRefusal(cause)) throw new BridgeError(detail, { cause });
        this.loading.report({ reason: 'commit-failing', detail });
        await pause(300, this.releasing.signal);
      }
    }
    return [];
  }

  /** Another bridge has had these partitions, so what it left in Temporal must be known before they are read. */
  private async untilRead(waiting: PartitionReader[], what: string, read: () => Promise<void>): Promise<void> {
    while (waiting.some(({ isLeaving }) => !isLeaving)) {
      const problem = await read().then(() => undefined, messageOf);
      this.group.temporal.report(problem);
      if (problem === undefined) return;
      for (const { reading } of waiting)
        reading.report({ reason: 'temporal-failing', detail: `cannot read ${what}: ${problem}` });
      await pause(1000, this.releasing.signal);
    }
  }

  private async load(places: TopicPartition[]): Promise<void> {
    const entries = new Map(
      places.map((place) => [placeName(place), { place, reader: undefined as PartitionReader | undefined }]),
    );
    for (const [name, entry] of entries) this.owned.set(name, entry);
    const readers = (await this.readStarts(places)).flatMap((start) => {
      const entry = entries.get(placeName(start.place));
      // It may have been taken away meanwhile.
      if (!entry || entry !== this.owned.get(placeName(start.place)) || this.releasing.signal.aborted) return [];
      entry.reader = this.readerFor(start);
      return entry.reader;
    });
    this.bridge.crashSearch.consider(readers.map(({ records }) => records));
    const hasKeysToRead = ({ dispatcher }: PartitionReader): boolean =>
      dispatcher.topic.routes.some(({ inline, batch }) => inline > 0 && !batch);
    const keysRead = this.untilRead(
      readers.filter(hasKeysToRead),
      'the dead letters, whose keys must not run inline',
      () => this.group.parkedKeys.refresh(),
    );
    const begin = async (reader: PartitionReader): Promise<void> => {
      const { records } = reader;
      await this.untilRead(
        records.metadata.batches.unread.length > 0 ? [reader] : [],
        'the batches of its last owner',
        () => readInheritedBatches(this.group.connection, records),
      );
      if (hasKeysToRead(reader)) await keysRead;
      if (!reader.isLeaving) this.fetcher.add(reader, records.doneUpTo);
    };
    await Promise.all(readers.map(begin));
  }

  private readerFor({ place: { topic, partition }, last, begins, sinceMs, blocked }: PartitionStart): PartitionReader {
    const { clusterId, groupId, topics, ends, ownCommits, connection, countsOf, fail } = this.group;
    const place = { clusterId, groupId, topic, partition };
    const deliverer = this.deliverers.get(topic) ?? new TopicDeliverer(topics.of(topic), this.bridge, this.lease, fail);
    this.deliverers.set(topic, deliverer);
    const { dispatcher } = deliverer;
    const tracked = (metadata: CommitMetadata, offset?: string, commit?: Commit): Partition => {
      const records = new Partition(
        place,
        metadata,
        dispatcher.topic.concurrency,
        offset,
        dispatcher.topic.largestBatch,
      );
      this.committer.track(records, commit);
      return records;
    };
    const metadata = new CommitMetadata(
      last?.metadata,
      Boolean(last?.metadata && ownCommits.get(placeName(place))?.includes(last.metadata)),
    );
    for (const [tag, id] of blocked ?? []) metadata.restore(tag, id);
    metadata.sinceMs ??= sinceMs;
    metadata.end ??= ends && (ends.get(placeName(place)) ?? '0');
    const records = tracked(metadata, last?.offset, last);
    dispatcher.partitions.push(records);
    return new PartitionReader(records, dispatcher, {
      logger: connection.settings.logger,
      counts: countsOf(place),
      begins,
      renew: tracked,
    });
  }
}
